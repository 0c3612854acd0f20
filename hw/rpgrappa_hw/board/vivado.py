"""The script that makes a Vivado project of a build's files, and a bitstream of that."""

from .catalogue import Board
from .flow import BITSTREAM, VERILOG
from .gateware.top import TOP_NAME

SCRIPT = "vivado.tcl"


def project_script(board: Board) -> str:
    return f"""\
# Run with: vivado -mode batch -source {SCRIPT}
cd [file dirname [file normalize [info script]]]
create_project -force rpgrappa vivado -part {board.part}
add_files {VERILOG}
add_files -fileset constrs_1 {board.constraints}
set_property top {TOP_NAME} [current_fileset]

launch_runs impl_1
wait_on_run impl_1
open_run impl_1
report_utilization -file vivado-utilisation.txt
report_timing_summary -file vivado-timing.txt
foreach check {{-setup -hold}} {{
    if {{[get_property SLACK [get_timing_paths $check]] < 0}} {{
        error "Timing is not met; see vivado-timing.txt, and build again with a lower --clock."
    }}
}}
write_bitstream -force {BITSTREAM}
"""
