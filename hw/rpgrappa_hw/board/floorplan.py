"""Pins every multiplier and block RAM on an ECP5-85F, so that each one's logic gathers there.

Left alone, the placer scatters these scarce blocks and a full part does not route. It may also
never part the RAMs of one memory, which share most of their nets. So the lanes snake round the
bottom right corner of the die, and the other blocks lie in that corner.
"""

import json
import math
import re
from itertools import product
from pathlib import Path

import numpy as np

_MULTIPLIER, _RAM = "MULT18X18D", "DP16KD"
# The rows of each kind, from the top, and the first column of each group of four sites.
_ROWS = {_MULTIPLIER: (10, 34, 58), _RAM: (22, 46, 70, 82)}
_GROUPS = (4, 13, 22, 31, 40, 49, 58, 69, 78, 87, 96, 105, 114)
_SITES = 4 * len(_GROUPS)
_LANE = re.compile(r"\blane_(\d+)\b")
# The site where the solver starts, and the corner's blocks in an order that joins partners.
_CORNER = 28
_CORNER_ORDER = ("solver", "matrix", "former", "fft", "synthesiser", "link", "projector")
# From a lane's block RAM to the best place for its multipliers.
_ROWS_ABOVE = 12

# A row, and the index of a site along it.
Spot = tuple[int, int]


def _site(kind: str, row: int, index: int) -> str:
    group, place = divmod(index, 4)
    if kind == _RAM:
        return f"X{_GROUPS[group] + 2 * place}/Y{row}/EBR{place}"
    offset = (0, 1, 4, 5)[place]
    return f"X{_GROUPS[group] + offset}/Y{row}/MULT18_{offset}"


def _distances(spots: list[Spot] | list[tuple[int, float]], others: list[Spot]) -> np.ndarray:
    """In tiles, with a row for each of `spots`."""
    columns_a_site = (_GROUPS[-1] - _GROUPS[0]) / (_SITES - 4)
    offsets = np.reshape(spots, (-1, 1, 2)) - np.reshape(others, (1, -1, 2))
    return np.abs(offsets * (1, columns_a_site)).sum(axis=2)


def _corner_edge(lanes: int, width: int, other_rams: int) -> int:
    """The corner's first site: far enough left to hold its RAMs, if the lanes can spare that."""
    beside = max(0, math.ceil(lanes / 2) - _SITES // width)
    wanted = min(_CORNER, _SITES - 4 * math.ceil(other_rams / 8))
    return min(max(wanted, beside * max(4, width)), _SITES - 4)


def _lane_path(lanes: int, width: int, edge: int) -> list[Spot]:
    """Each lane's first block RAM: away from the corner, then along the upper rows."""
    top, middle, low, bottom = _ROWS[_RAM]
    pitch = max(4, width)  # a lane's logic needs about a group's width
    path = [
        (row, at)
        for at in range(edge - pitch, -1, -pitch)
        for row in ((low, bottom) if at // pitch % 2 else (bottom, low))
    ]
    per_row = min(max(_SITES // pitch, math.ceil((lanes - len(path)) / 2)), _SITES // width)
    starts = [place * _SITES // per_row for place in range(per_row)]
    return path + [(middle, at) for at in starts] + [(top, at) for at in reversed(starts)]


def _corner_spots(edge: int) -> dict[str, list[Spot]]:
    """The RAMs form a ring, so that the last of them lie beside the solver too."""
    *_, low, bottom = _ROWS[_RAM]
    right = range(max(edge, _CORNER), _SITES)
    return {
        _MULTIPLIER: [(_ROWS[_MULTIPLIER][-1], at) for at in right],
        _RAM: [(low, at) for at in right]
        + [(bottom, at) for at in reversed(range(edge, _SITES))]
        + [(low, at) for at in range(edge, right.start)],
    }


def _corner_rank(name: str) -> tuple[int, list[int], str]:
    """The FFT's stages are numbered by their span, which falls along the chain."""
    blocks = re.split(r"[^a-z]+", name.split("$")[0] or name)
    rank = next((i for i, block in enumerate(_CORNER_ORDER) if block in blocks), len(_CORNER_ORDER))
    spans = re.findall(r"(?:delay|twiddler)_(\d+)", name)
    return rank, [-int(span) for span in spans[:1]], name


def _vacant(kind: str, taken: list[Spot]) -> list[Spot]:
    return [spot for spot in product(reversed(_ROWS[kind]), range(_SITES)) if spot not in taken]


def _lane_rams(starts: list[tuple[list[str], Spot]]) -> dict[str, Spot]:
    return {
        name: (row, at)
        for names, (row, first) in starts
        for at, name in zip(range(first, _SITES), names, strict=False)
    }


def _lane_multipliers(starts: list[tuple[list[str], Spot]], corner: list[Spot]) -> dict[str, Spot]:
    """They go as near to their lanes' block RAMs as all of them can."""
    from scipy.optimize import linear_sum_assignment

    names = [name for names, _ in starts for name in names]
    wishes = [(row - _ROWS_ABOVE, first + 1.5) for names, (row, first) in starts for _ in names]
    spare = len(_ROWS[_MULTIPLIER]) * _SITES - len(names)
    free = _vacant(_MULTIPLIER, corner[: max(0, spare)])
    pairs = zip(*linear_sum_assignment(_distances(wishes, free) ** 2), strict=True)
    return {names[wish]: free[at] for wish, at in pairs}


def sites(cells: dict[str, str]) -> dict[str, str]:
    """The site of each multiplier and block RAM, from cell names and types."""
    blocks: dict[str, dict[int, list[str]]] = {kind: {} for kind in _ROWS}
    for name, kind in sorted(cells.items()):
        if kind in _ROWS and (found := _LANE.search(name)):
            blocks[kind].setdefault(int(found[1]), []).append(name)
    sizes = [(lane + 1, len(names)) for each in blocks.values() for lane, names in each.items()]
    lanes = max((count for count, _ in sizes), default=0)
    width = min(max((size for _, size in sizes), default=1), _SITES)
    other_rams = sum(kind == _RAM and not _LANE.search(name) for name, kind in cells.items())
    edge = _corner_edge(lanes, width, other_rams)
    path = _lane_path(lanes, width, edge)
    placed: dict[str, str] = {}
    for kind, corner in _corner_spots(edge).items():
        starts = [(names, path[lane]) for lane, names in blocks[kind].items() if lane < len(path)]
        spots = _lane_rams(starts) if kind == _RAM else _lane_multipliers(starts, corner)
        rest = sorted((n for n in cells if cells[n] == kind and n not in spots), key=_corner_rank)
        # What the corner cannot hold goes between the lanes' blocks, as near to it as it can.
        outside = _vacant(kind, [*corner, *spots.values()])
        nearest = np.argsort(_distances(corner[:1], outside)[0], kind="stable")
        free = [spot for spot in corner if spot not in spots.values()]
        spots |= dict(zip(rest, free + [outside[at] for at in nearest], strict=False))
        placed |= {name: _site(kind, *spot) for name, spot in spots.items()}
    return placed


def apply(netlist: Path, top: str) -> None:
    design = json.loads(netlist.read_text())
    cells = design["modules"][top]["cells"]
    for name, site in sites({name: cell["type"] for name, cell in cells.items()}).items():
        cells[name]["attributes"]["BEL"] = site
    netlist.write_text(json.dumps(design))
