import json
import os
import re
from dataclasses import replace
from pathlib import Path

import pytest
from amaranth.hdl import Fragment

from rpgrappa.errors import ToolError
from rpgrappa.fixed.precision import PRESETS as PRECISIONS
from rpgrappa.fixed.precision import Precision
from rpgrappa_cli.main import main
from rpgrappa_hw import cost
from rpgrappa_hw.board import build, flow, tools
from rpgrappa_hw.board.catalogue import BOARDS
from rpgrappa_hw.board.fit import LINK_BLOCK_RAMS
from rpgrappa_hw.board.gateware import top
from rpgrappa_hw.config import PRESETS

ROOT = Path(__file__).parents[2]
SAMPLE = json.loads((ROOT / "tests/samples/build-v1.json").read_text())


class Tools:
    """Stands in for the three tools, to show what a build makes of their outcomes."""

    fmax, constraint, fails, raises = 90.0, 60.0, None, ToolError("it failed")

    def __init__(self):
        self.cells = {"MULT18X18D": 16, "DSP48E1": 0, "RAMB36E1": 3, "LUT4": 10, "CCU2C": 2}
        self.others = {}

    def __call__(self, tool, arguments, folder, watch=None):
        (folder / f"{tool}.log").write_text(" ".join(arguments))
        sites = ("MULT18X18D", "DP16KD", "TRELLIS_COMB", "TRELLIS_FF")
        report = {
            "design": {"num_cells_by_type": self.cells},
            "fmax": {"clk": {"achieved": self.fmax, "constraint": self.constraint}},
            "utilization": {site: {"used": index} for index, site in enumerate(sites)},
        }
        for mhz, achieved in self.others.items():
            report["fmax"][f"clk{mhz}"] = {"achieved": achieved, "constraint": mhz}
        if tool == "ecppack":
            (folder / arguments[-1]).write_bytes((folder / flow.ROUTED).read_bytes())
        else:
            (folder / f"{tool}-report.json").write_text(json.dumps(report))
            netlist = {"modules": {top.TOP_NAME: {"cells": {}}}}
            (folder / flow.NETLIST).write_text(json.dumps(netlist))
        if tool == "nextpnr":
            device = {"--85k": "U", "--um-85k": "UM", "--um5g-85k": "UM5G"}[arguments[0]]
            (folder / flow.ROUTED).write_text(f".device LFE5{device}-85F\n")
        if tool == self.fails:
            raise self.raises


@pytest.fixture
def fake(monkeypatch):
    monkeypatch.setattr(flow, "run_tool", fake := Tools())
    monkeypatch.setattr(tools, "require", lambda *names: None)
    monkeypatch.setattr(build, "top_verilog", lambda board, config, *others: repr(config))
    return fake


@pytest.fixture
def out(tmp_path):
    return tmp_path / "my build é"


@pytest.fixture
def run(out, capsys):
    def run(flags="", status=0, board="ulx3s"):
        defaults = f"build --board {board} --preset tiny --clock 60"
        result = main([*defaults.split(), *flags.split(), "-o", str(out)])
        said = capsys.readouterr()
        assert result == status, said.err
        if status:
            assert len(said.err.splitlines()) == 1
            return said.err
        return json.loads((out / "build.json").read_text()), said

    return run


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_the_record_holds_the_true_clock_and_every_field_of_the_sample(fake, run, out):
    fake.constraint = 87.5
    record, said = run("--clock 87.6 --lanes 2 --seed 7 --precision narrow")
    config = replace(PRESETS["tiny"], lanes=2, precision=PRECISIONS["narrow"])
    assert (out / flow.VERILOG).read_text() == repr(config)
    assert "the PLL cannot make 87.6 MHz" in said.err
    assert (record["clock_mhz"], record["fmax_mhz"], record["seed"]) == (87.5, 90, 7)
    assert record["frames_per_second"] == 87.5e6 / cost.cycles(config).total
    assert record["resources"] == {"multipliers": 0, "block_rams": 1, "luts": 2, "flip_flops": 3}
    assert "--seed 7" in (out / "nextpnr.log").read_text()
    assert Precision.load(out / build.PRECISION) == config.precision
    assert f"'{out / 'rpgrappa.bit'}'" in said.out
    assert record["version"] == SAMPLE["version"]
    assert record.keys() >= SAMPLE.keys() and record["core"].keys() >= SAMPLE["core"].keys()


def test_a_boards_own_lanes_yield_to_the_flag(fake, run, monkeypatch):
    monkeypatch.setitem(BOARDS["ulx3s"].lanes, "tiny", 6)
    assert (run()[0]["lanes"], run("--lanes 3")[0]["lanes"]) == (6, 3)


def test_the_ecpix5_is_timed_as_grade_8_and_packed_for_its_own_part(fake, run, out):
    run(board="ecpix5")
    assert (out / "nextpnr.log").read_text().startswith("--um-85k --package CABGA554 --speed 8")
    assert (out / flow.BITSTREAM).read_text() == ".device LFE5UM5G-85F\n"


def test_an_ethernet_build_records_its_address_and_must_meet_every_clock(fake, run, out):
    pytest.importorskip("liteeth", reason="needs the ethernet extra")
    fake.others = {50: 70, 125: 124.9}
    flags = "--link ethernet --address 10.0.0.7:4000"
    assert "Ethernet's rgmii clock reaches 124.90 MHz, not 125.00" in run(flags, 1, "ecpix5")
    fake.others[125] = 130
    record, said = run(flags, board="ecpix5")
    assert (record["link"], record["address"]) == ("ethernet", "10.0.0.7:4000")
    assert [clock["fmax_mhz"] for clock in record["clocks"].values()] == [90, 70, 130]
    assert "--lpf ecpix5-ethernet.lpf" in (out / "nextpnr.log").read_text()
    assert "selftest --port udp://10.0.0.7:4000" in said.out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--link ethernet", "the ulx3s has no gigabit Ethernet"),
        ("--address 10.0.0.7", "add --link ethernet"),
        ("--link ethernet --address 224.0.0.1", "is no address for a board"),
        ("--link ethernet --address 10.0.0.7:70000", "is no address for a board"),
    ],
)
def test_an_impossible_link_is_refused(fake, run, flags, said):
    assert said in run(flags, status=1)


def test_missed_timing_fails_and_leaves_only_logs(fake, run, out):
    fake.fmax = 59.99
    assert "timing is not met: the routed design reaches 59.99 MHz" in run(status=1)
    assert {"failed/yosys.log", "failed/nextpnr.log"} <= contents(out).keys()
    assert [path.name for path in out.iterdir()] == ["failed"]


def test_timing_against_another_clock_is_not_believed(fake, run):
    fake.constraint = 12
    assert "nextpnr timed 12.00 MHz, not 60.00 MHz" in run(status=1)


@pytest.mark.parametrize(
    ("tool", "error", "status"),
    [
        ("yosys", ToolError("it failed"), 1),
        ("ecppack", ToolError("it failed"), 1),
        ("nextpnr", KeyboardInterrupt(), 130),
    ],
)
def test_a_failure_spares_the_earlier_build(fake, run, out, tool, error, status):
    run()
    (out / "notes.txt").write_text("mine")
    before, fake.fails, fake.raises = contents(out), tool, error
    run("--lanes 2", status)
    after = contents(out)
    assert f"failed/{tool}.log" in after
    assert {name: data for name, data in after.items() if "failed" not in name} == before
    fake.fails = None
    run()
    assert contents(out) == before


def test_a_netlist_that_outgrows_the_part_is_not_routed(fake, run, out):
    fake.cells["LUT4"] = 90_000
    assert "90004 LUTs where the ulx3s has 83640" in run(status=1)
    assert "failed/nextpnr.log" not in contents(out)


def test_the_arty_gets_a_project_and_claims_no_bitstream(fake, run, out):
    run()
    record, _ = run(board="arty-a7")
    assert (record["stage"], record["fmax_mhz"], record["bitstream"]) == ("synthesised", None, None)
    assert record["resources"]["block_rams"] == 6
    assert not {"rpgrappa.bit", "nextpnr.log"} & contents(out).keys()
    files = re.findall(r"^add_files .*?(\S+)$", (out / "vivado.tcl").read_text(), re.MULTILINE)
    assert files == [flow.VERILOG, "arty-a7.xdc"]
    assert (out / "arty-a7.xdc").read_text() == (ROOT / "constraints/arty-a7.xdc").read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--preset cardiac --lanes 256", "multipliers where the ulx3s has 156"),
        ("--clock 5", "use 24 to 400"),
        ("", "pip install 'rpgrappa[fpga]'"),
    ],
)
def test_refusals_come_before_any_tool_or_file(run, out, monkeypatch, flags, said):
    monkeypatch.setattr(tools, "find_spec", lambda name: None)
    assert said in run(flags, status=1)
    assert not out.exists()


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
def test_the_constraints_place_every_port_and_state_the_oscillator(board, monkeypatch):
    monkeypatch.setattr(top, "convert", lambda m, name, ports: (Fragment.get(m, None), ports))
    dividers = board.family.pll.nearest(board.oscillator_mhz, board.clock_mhz)
    _, ports = top.top_verilog(board, PRESETS["tiny"], dividers)
    names = [f"{p.name}[{i}]" if len(p) > 1 else p.name for p in ports for i in range(len(p))]
    text = board.constraint_files()[0].read_text()
    placed = re.findall(r'(?:LOCATE COMP "|PACKAGE_PIN .*get_ports \{?)(\w+(?:\[\d\])?)', text)
    assert sorted(placed) == sorted(names)
    mhz = board.oscillator_mhz
    assert f'"clk" {mhz} MHZ' in text or f"-period {1000 / mhz:.3f} " in text


def test_the_ulx3s_holds_the_esp32s_gpio0_high():
    board = BOARDS["ulx3s"]
    verilog = top.top_verilog(board, PRESETS["tiny"], board.family.pll.nearest(25, 60))
    assert re.search(r"assign wifi_gpio0 = 2'(h3|d3|b11);", verilog)


PLACER = """
import os, pathlib, time

def run(arguments):
    pathlib.Path({pid!r}).write_text(str(os.getpid()))
    with open(arguments[arguments.index("-l") + 1], "w", buffering=1) as log:
        for count in range({iterations}):
            print(f"Info: iter={{count}} steplen=1.82 a=265.39 penalty=[26.40]", file=log)
        time.sleep({seconds})
        print("ERROR: it ran to its end.", file=log)
    return 1
"""


@pytest.mark.parametrize(
    ("iterations", "seconds", "said"),
    [(1100, 60, "on top of each other; try another --seed"), (900, 0.5, "it ran to its end")],
)
def test_only_a_placer_that_goes_on_and_on_is_stopped(
    fake, run, out, tmp_path, monkeypatch, iterations, seconds, said
):
    pid = tmp_path / "pid"
    source = PLACER.format(pid=str(pid), iterations=iterations, seconds=seconds)
    (tmp_path / "placer.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setitem(tools._TOOLS, "nextpnr", ("placer", "run", "-l"))
    monkeypatch.setattr(tools, "_WATCH_SECONDS", 0.05)
    runners = {"yosys": fake, "nextpnr": tools.run_tool}
    monkeypatch.setattr(flow, "run_tool", lambda tool, *others: runners[tool](tool, *others))
    assert said in run(status=1)
    assert [path.name for path in out.iterdir()] == ["failed"]
    assert "iter=899 " in (out / "failed/nextpnr.log").read_text()
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid.read_text()), 0)


@pytest.mark.fpga
def test_a_tools_error_is_quoted(tmp_path):
    with pytest.raises(ToolError, match=r"yosys failed: .*absent\.v"):
        tools.run_tool("yosys", ["-p", "read_verilog absent.v"], tmp_path)
    assert "absent.v" in (tmp_path / "yosys.log").read_text()


@pytest.mark.fpga
def test_tiny_becomes_a_bitstream_with_the_modelled_multipliers(run, out):
    record, _ = run()
    model = cost.resources(PRESETS["tiny"])
    cells = json.loads((out / "yosys-report.json").read_text())["design"]["num_cells_by_type"]
    assert cells["MULT18X18D"] == record["resources"]["multipliers"] == model.multipliers
    assert record["resources"]["block_rams"] <= model.block_rams + LINK_BLOCK_RAMS
    assert record["fmax_mhz"] >= record["clock_mhz"] == 60
    assert f"{record['fmax_mhz']:.2f} MHz (PASS at 60.00" in (out / "nextpnr.log").read_text()
    assert "End of script" in (out / "yosys.log").read_text()
    assert (out / "ulx3s.lpf").read_text() == (ROOT / "constraints/ulx3s.lpf").read_text()
    bitstream = (out / "rpgrappa.bit").read_bytes()
    assert b"LFE5U-85F" in bitstream[:100] and len(bitstream) > 100_000
