"""The tools' steps, each run in the folder that holds the one before's files."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from rpgrappa.errors import ToolError, option

from . import floorplan
from .catalogue import Board
from .gateware.top import TOP_NAME
from .tools import run_tool

VERILOG, BITSTREAM = f"{TOP_NAME}.v", "rpgrappa.bit"
NETLIST, ROUTED = "netlist.json", "routed.config"
# The placer has no limit of its own. One that ends takes about half as many.
_PLACER_ITERATIONS = 1000

# How much of a resource each of Yosys's cells takes.
_CELLS = {
    "multipliers": {"MULT18X18D": 1, "DSP48E1": 1},
    "block_rams": {"DP16KD": 1, "PDPW16KD": 1, "RAMB18E1": 1, "RAMB36E1": 2},
    "luts": {
        **{f"LUT{inputs}": 1 for inputs in range(1, 7)},
        **{"CCU2C": 2, "TRELLIS_DPR16X4": 6},
        **{"INV": 1, "SRL16E": 1, "SRLC32E": 1, "RAM32M": 4, "RAM64M": 4},
        **{"RAM32X1D": 2, "RAM64X1D": 2, "RAM128X1D": 4},
    },
    "flip_flops": dict.fromkeys(("TRELLIS_FF", "FDRE", "FDSE", "FDCE", "FDPE"), 1),
}
_SITES = {
    "multipliers": "MULT18X18D",
    "block_rams": "DP16KD",
    "luts": "TRELLIS_COMB",
    "flip_flops": "TRELLIS_FF",
}


@dataclass(frozen=True)
class Routed:
    """`fmax_mhz` has each clock's limit."""

    fmax_mhz: dict[str, float]
    resources: dict[str, int]


def synthesise(board: Board, folder: Path) -> dict[str, int]:
    """The resources that Yosys's netlist takes."""
    script = [
        f"read_verilog {VERILOG}",
        f"{board.family.synthesis} -top {TOP_NAME}",
        "tee -q -o yosys-report.json stat -json",
    ]
    if board.family.place_and_route is not None:
        script.append(f"write_json {NETLIST}")
    (folder / "synthesis.ys").write_text("\n".join(script) + "\n")
    run_tool("yosys", ["-s", "synthesis.ys"], folder)
    cells = json.loads((folder / "yosys-report.json").read_text())["design"]["num_cells_by_type"]
    return {
        resource: sum(size * cells.get(cell, 0) for cell, size in sizes.items())
        for resource, sizes in _CELLS.items()
    }


def place_and_route(
    board: Board, folder: Path, constraints: list[str], clocks: dict[str, float], seed: int
) -> Routed:
    """`clocks` has the MHz of each one that the design should have."""
    floorplan.apply(folder / NETLIST, TOP_NAME)
    arguments = [
        *board.device,
        *(board.family.place_and_route or ()),
        *("--json", NETLIST, "--textcfg", ROUTED),
        *(word for name in constraints for word in ("--lpf", name)),
        *("--seed", str(seed), "--report", "nextpnr-report.json"),
        "--timing-allow-fail",  # so that the report is written; the caller judges it
    ]
    run_tool("nextpnr", arguments, folder, _check_placer)
    report = json.loads((folder / "nextpnr-report.json").read_text())
    used = {resource: report["utilization"][site]["used"] for resource, site in _SITES.items()}
    return Routed(_limits(list(report["fmax"].values()), clocks, constraints), used)


def _check_placer(log: str) -> None:
    if any(int(count) > _PLACER_ITERATIONS for count in re.findall(r"iter=(\d+) steplen", log)):
        raise ToolError(
            f"nextpnr was stopped: after {_PLACER_ITERATIONS} iterations its placer still had "
            f"blocks on top of each other; try another {option('seed')} or other {option('lanes')}"
        )


def _limits(
    timed: list[dict[str, float]], clocks: dict[str, float], constraints: list[str]
) -> dict[str, float]:
    """nextpnr derives each clock from the constraints and the PLL's dividers, which checks both.

    It names them after any of their nets, so they are told apart by frequency. Two of one
    frequency both get the lower limit.
    """
    found, wanted = sorted(clock["constraint"] for clock in timed), sorted(clocks.values())
    if len(found) != len(wanted) or not all(map(_is_close, found, wanted)):
        listed = [", ".join(f"{mhz:.2f} MHz" for mhz in side) for side in (found, wanted)]
        raise ToolError(
            f"nextpnr timed {listed[0] or 'no clock'}, not {listed[1]}; "
            f"check FREQUENCY in {' and '.join(constraints)}"
        )
    return {
        name: min(clock["achieved"] for clock in timed if _is_close(clock["constraint"], mhz))
        for name, mhz in clocks.items()
    }


def _is_close(mhz: float, other: float) -> bool:
    return abs(mhz / other - 1) <= 0.005


def pack(board: Board, folder: Path) -> None:
    """The bitstream is for the board's own part, whichever twin of it nextpnr timed.

    Twins share their tiles and their empty configuration, and differ only in the ID code.
    """
    device = board.part.rpartition("-")[0]
    routed = (folder / ROUTED).read_text()
    (folder / ROUTED).write_text(re.sub(r"LFE5\w+-\d+F", device, routed, count=2))
    run_tool("ecppack", ["--compress", ROUTED, BITSTREAM], folder)
