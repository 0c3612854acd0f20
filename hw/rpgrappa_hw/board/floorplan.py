"""Pins multipliers and block RAMs on an ECP5-85F, so that each one's logic gathers there.

Left alone, the placer scatters these scarce blocks and a full part does not route. The lanes
snake along three bands, away from the bottom row of block RAM, which is left for the rest.
Lanes that need all three bands would part the solver's multipliers from its block RAM, so they
take all but one corner of the die instead, and the other blocks are pinned in that corner.
"""

import json
import math
import re
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

# (multiplier row, block RAM row) of each band, and the first column of each group of four sites.
_BANDS = ((58, 70), (34, 46), (10, 22))
_GROUPS = (4, 13, 22, 31, 40, 49, 58, 69, 78, 87, 96, 105, 114)
_SITES = 4 * len(_GROUPS)
# A lane's logic needs about this many sites' width.
_PITCH = 3.7
_LANE = re.compile(r"\blane_(\d+)\b")
_BANK = ".transport."
_MULTIPLIER, _RAM = "MULT18X18D", "DP16KD"
_BOTTOM_ROW = 82
# The group where the solver starts, and the corner's blocks in an order that joins partners.
_CORNER = 7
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


def _path_round_the_corner(lanes: int, groups: int) -> list[Spot]:
    """Each lane's first block RAM: through the `groups` beside the corner, then the upper rows."""
    (_, low), (_, middle), (_, top) = _BANDS
    path = [
        (row, 4 * group)
        for group in reversed(range(groups))
        for row in ((low, _BOTTOM_ROW) if group % 2 else (_BOTTOM_ROW, low))
    ]
    per_row = max(len(_GROUPS), math.ceil((lanes - len(path)) / 2))
    starts = [place * _SITES // per_row for place in range(per_row)]
    return path + [(middle, at) for at in starts] + [(top, at) for at in reversed(starts)]


def _corner_rank(name: str) -> tuple[int, list[int], str]:
    """The FFT's stages are numbered by their span, which falls along the chain."""
    blocks = re.split(r"[^a-z]+", name.split("$")[0] or name)
    rank = next((i for i, block in enumerate(_CORNER_ORDER) if block in blocks), len(_CORNER_ORDER))
    spans = re.findall(r"(?:delay|twiddler)_(\d+)", name)
    return rank, [-int(span) for span in spans[:1]], name


def _round_the_corner(
    blocks: dict[tuple[int, str], list[str]], cells: dict[str, str]
) -> dict[str, str]:
    """The lanes' multipliers go as near to their block RAMs as all of them can."""
    from scipy.optimize import linear_sum_assignment

    lanes, width = max(lane for lane, _ in blocks) + 1, max(map(len, blocks.values()))
    others = sum(kind == _RAM and not _LANE.search(name) for name, kind in cells.items())
    # The corner grows to the left until it holds the others, or the upper rows are full.
    fewest = max(0, math.ceil(lanes / 2) - _SITES // width)
    groups = min(_CORNER, max(fewest, len(_GROUPS) - math.ceil(others / 8)))
    if width > 4 or groups < fewest:
        return {}
    path = _path_round_the_corner(lanes, groups)
    corner, growth = range(4 * _CORNER, _SITES), range(4 * groups, 4 * _CORNER)
    reserved = {
        _MULTIPLIER: [(_BANDS[0][0], at) for at in corner],
        # A ring, so that the last blocks lie beside the solver too.
        _RAM: [(_BANDS[0][1], at) for at in corner]
        + [(_BOTTOM_ROW, at) for at in reversed([*growth, *corner])]
        + [(_BANDS[0][1], at) for at in growth],
    }
    free = [(row, at) for row, _ in _BANDS for at in range(_SITES)]
    free = [spot for spot in free if spot not in reserved[_MULTIPLIER]]
    placed, wishes = {}, {}
    for (lane, kind), names in blocks.items():
        row, first = path[lane]
        for index, name in enumerate(names):
            if kind == _RAM:
                placed[name] = _site(kind, row, first + index)
            else:
                wishes[name] = (row - _ROWS_ABOVE, first + 1.5)
    if len(wishes) > len(free):
        return {}
    columns_a_site = (_GROUPS[-1] - _GROUPS[0]) / (_SITES - 4)
    offsets = (np.reshape(list(wishes.values()), (-1, 1, 2)) - free) * (1, columns_a_site)
    _, chosen = linear_sum_assignment(np.abs(offsets).sum(axis=2) ** 2)
    placed |= {name: _site(_MULTIPLIER, *free[at]) for name, at in zip(wishes, chosen, strict=True)}
    for kind, spots in reserved.items():
        rest = sorted((n for n in cells if cells[n] == kind and n not in placed), key=_corner_rank)
        placed |= {name: _site(kind, *spot) for name, spot in zip(rest, spots, strict=False)}
    return placed


def sites(cells: dict[str, str]) -> dict[str, str]:
    """The site of each block that is not left to the placer, from cell names and types."""
    placed = _lane_sites(cells)
    # The placer never parts the Ethernet link's banks, which share nearly all their nets, and so
    # never ends. They go near the PHY's pins, at the top left.
    banks = [n for n in sorted(cells) if cells[n] == _RAM and _BANK in n and n not in placed]
    rows = (*(row for _, row in _BANDS), _BOTTOM_ROW)
    spots = sorted(product(rows, range(_SITES)), key=lambda spot: spot[0] + _GROUPS[spot[1] // 4])
    free = (site for spot in spots if (site := _site(_RAM, *spot)) not in placed.values())
    return placed | dict(zip(banks, free, strict=False))


def _lane_sites(cells: dict[str, str]) -> dict[str, str]:
    """The site of each lane's block, from cell names and types; none if the die lacks room."""
    blocks: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, kind in sorted(cells.items()):
        if kind in (_MULTIPLIER, _RAM) and (found := _LANE.search(name)):
            blocks[int(found[1]), kind].append(name)
    if not blocks:
        return {}
    lanes, width = max(lane for lane, _ in blocks) + 1, max(map(len, blocks.values()))
    pitch = max(_PITCH, width)
    bands = min(len(_BANDS), math.ceil(lanes / max(1, _SITES // pitch)))
    per_band = math.ceil(lanes / bands)
    if bands == len(_BANDS) and (cornered := _round_the_corner(blocks, cells)):
        return cornered
    if per_band * width > _SITES:
        return {}
    pitch = min(pitch, _SITES / per_band)
    placed = {}
    for (lane, kind), names in blocks.items():
        # The first band is the short one: the rest of the core needs its spare sites.
        band, position = divmod(lane + bands * per_band - lanes, per_band)
        position = per_band - 1 - position if band % 2 else position
        for index, name in enumerate(names):
            placed[name] = _site(kind, _BANDS[band][kind == _RAM], int(position * pitch) + index)
    return placed


def apply(netlist: Path, top: str) -> None:
    design = json.loads(netlist.read_text())
    cells = design["modules"][top]["cells"]
    for name, site in sites({name: cell["type"] for name, cell in cells.items()}).items():
        cells[name]["attributes"]["BEL"] = site
    netlist.write_text(json.dumps(design))
