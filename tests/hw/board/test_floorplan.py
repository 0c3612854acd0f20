import re
from itertools import pairwise

import pytest

from rpgrappa_hw.board.floorplan import sites


def netlist(lanes, multipliers, block_rams):
    cells = {"core.weights.0": "DP16KD", "core.lane_0.sum": "LUT4"}
    for lane in range(lanes):
        cells |= {f"core.lane_{lane}.product_{i}": "MULT18X18D" for i in range(multipliers)}
        cells |= {f"core.lane_{lane}.matrix.{i}": "DP16KD" for i in range(block_rams)}
    return cells


@pytest.mark.parametrize(
    ("lanes", "multipliers", "block_rams"),
    [(1, 3, 0), (20, 3, 6), (28, 3, 3), (37, 4, 4), (50, 3, 2)],
)
def test_no_site_is_shared_and_neighbours_are_near(lanes, multipliers, block_rams):
    placed = sites(netlist(lanes, multipliers, block_rams))
    assert len(set(placed.values())) == lanes * (multipliers + block_rams)
    spots = [re.findall(r"\d+", placed[f"core.lane_{lane}.product_0"]) for lane in range(lanes)]
    for (x, y, *_), (next_x, next_y, *_) in pairwise(spots):
        assert abs(int(x) - int(next_x)) + abs(int(y) - int(next_y)) <= 24


def test_forty_lanes_of_four_rams_leave_a_corner_for_the_rest():
    cells = netlist(40, 3, 4)
    cells |= {f"core.projector.words_{i}": "DP16KD" for i in range(47)}
    cells |= {f"core.fft.twiddler_{i}.product": "MULT18X18D" for i in range(24)}
    placed = sites(cells)
    assert len(set(placed.values())) == 208 + 144
    spots = {name: tuple(map(int, re.findall(r"\d+", site)[:2])) for name, site in placed.items()}
    for name, (x, y) in spots.items():
        lane = re.match(r"core\.lane_\d+", name)
        assert bool(lane) != (x >= 69 and y >= 58)
        if lane:
            ram_x, ram_y = spots[f"{lane[0]}.matrix.1"]
            assert abs(x - ram_x) + abs(y - ram_y) <= 48


@pytest.mark.parametrize(("lanes", "others"), [(29, 100), (34, 80), (40, 66), (40, 80), (44, 60)])
def test_the_corner_grows_to_hold_every_other_block_beside_the_solver(lanes, others):
    cells = netlist(lanes, 3, 3)
    cells |= {f"core.solver.words_{i}": "DP16KD" for i in range(12)}
    cells |= {f"core.solver.product_{i}": "MULT18X18D" for i in range(4)}
    cells |= {f"core.store.words_{i}": "DP16KD" for i in range(others - 13)}
    placed = sites(cells)
    assert len(set(placed.values())) == 6 * lanes + others + 4
    spots = {name: tuple(map(int, re.findall(r"\d+", site)[:2])) for name, site in placed.items()}
    lane_rams = [spot for name, spot in spots.items() if ".matrix." in name]
    edge = max((x for x, y in lane_rams if y >= 70), default=0)
    assert all(x > edge and y >= 58 for name, (x, y) in spots.items() if "lane" not in name)
    solver_xs, solver_ys = zip(*(at for name, at in spots.items() if "solver" in name), strict=True)
    assert max(solver_xs) - min(solver_xs) <= 24 and max(solver_ys) - min(solver_ys) <= 12


def test_lanes_too_wide_for_the_bands_are_left_to_the_placer():
    assert sites(netlist(4, 3, 40)) == {}


@pytest.mark.parametrize("shape", [(4, 3, 2), (40, 3, 3), (40, 3, 4), (4, 3, 40)])
def test_the_banks_of_the_ethernet_link_always_get_sites_of_their_own(shape):
    banks = {f"system.transport.inbound.banks.bank_{i}.0.0": "DP16KD" for i in range(23)}
    placed = sites(netlist(*shape) | banks)
    assert banks.keys() <= placed.keys()
    assert len(set(placed.values())) == len(placed)
