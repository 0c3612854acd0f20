"""Pins each lane's multipliers and block RAMs on an ECP5-85F, so that its logic gathers there.

Left alone, the placer scatters these scarce blocks and a full part does not route. The lanes
snake along three bands, away from the bottom row of block RAM, which is left for the rest.
"""

import json
import math
import re
from collections import defaultdict
from pathlib import Path

# (multiplier row, block RAM row) of each band, and the first column of each group of four sites.
_BANDS = ((58, 70), (34, 46), (10, 22))
_GROUPS = (4, 13, 22, 31, 40, 49, 58, 69, 78, 87, 96, 105, 114)
_SITES = 4 * len(_GROUPS)
# A lane's logic needs about this many sites' width.
_PITCH = 3.7
_LANE = re.compile(r"\blane_(\d+)\b")


def _site(kind: str, band: int, index: int) -> str:
    group, place = divmod(index, 4)
    if kind == "DP16KD":
        return f"X{_GROUPS[group] + 2 * place}/Y{_BANDS[band][1]}/EBR{place}"
    offset = (0, 1, 4, 5)[place]
    return f"X{_GROUPS[group] + offset}/Y{_BANDS[band][0]}/MULT18_{offset}"


def sites(cells: dict[str, str]) -> dict[str, str]:
    """The site of each lane's block, from cell names and types; none if the bands lack room."""
    blocks: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, kind in sorted(cells.items()):
        if kind in ("MULT18X18D", "DP16KD") and (found := _LANE.search(name)):
            blocks[int(found[1]), kind].append(name)
    if not blocks:
        return {}
    lanes, width = max(lane for lane, _ in blocks) + 1, max(map(len, blocks.values()))
    pitch = max(_PITCH, width)
    bands = min(len(_BANDS), math.ceil(lanes / max(1, _SITES // pitch)))
    per_band = math.ceil(lanes / bands)
    if per_band * width > _SITES:
        return {}
    pitch = min(pitch, _SITES / per_band)
    placed = {}
    for (lane, kind), names in blocks.items():
        # The first band is the short one: the rest of the core needs its spare sites.
        band, position = divmod(lane + bands * per_band - lanes, per_band)
        position = per_band - 1 - position if band % 2 else position
        for index, name in enumerate(names):
            placed[name] = _site(kind, band, int(position * pitch) + index)
    return placed


def apply(netlist: Path, top: str) -> None:
    design = json.loads(netlist.read_text())
    cells = design["modules"][top]["cells"]
    for name, site in sites({name: cell["type"] for name, cell in cells.items()}).items():
        cells[name]["attributes"]["BEL"] = site
    netlist.write_text(json.dumps(design))
