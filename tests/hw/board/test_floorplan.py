import re
from itertools import pairwise, product

import pytest

from rpgrappa_hw.board.floorplan import sites


def netlist(lanes, multipliers, block_rams):
    cells = {"core.weights.0": "DP16KD", "core.lane_0.sum": "LUT4"}
    for lane in range(lanes):
        cells |= {f"core.lane_{lane}.product_{i}": "MULT18X18D" for i in range(multipliers)}
        cells |= {f"core.lane_{lane}.matrix.{i}": "DP16KD" for i in range(block_rams)}
    return cells


def tiles(placed):
    return {name: tuple(map(int, re.findall(r"\d+", site)[:2])) for name, site in placed.items()}


@pytest.mark.parametrize("lanes", [0, 1, 2, 3, 4, 8, 10, 16, 20, 25, 32, 37, 40, 41, 44, 50])
def test_every_block_of_a_core_that_fits_gets_a_site_of_its_own(lanes):
    for multipliers, block_rams in product((3, 4, 12), (0, 1, 3, 4, 5, 6, 14, 40, 60, 180)):
        spare_multipliers, spare_rams = 156 - lanes * multipliers, 207 - lanes * block_rams
        if min(spare_multipliers, spare_rams) < 0:
            continue
        cells = netlist(lanes, multipliers, block_rams)
        cells |= {f"system.transport.bank_{i}": "DP16KD" for i in range(spare_rams)}
        cells |= {f"core.fft.product_{i}": "MULT18X18D" for i in range(spare_multipliers)}
        placed = sites(cells)
        assert len(set(placed.values())) == 208 + 156
        assert all(("EBR" in site) == (cells[name] == "DP16KD") for name, site in placed.items())


@pytest.mark.parametrize(("lanes", "block_rams"), [(4, 1), (20, 6), (25, 5), (40, 3), (37, 4)])
def test_neighbouring_lanes_are_near(lanes, block_rams):
    spots = tiles(sites(netlist(lanes, 3, block_rams)))
    chain = [spots[f"core.lane_{lane}.matrix.0"] for lane in range(lanes)]
    for (x, y), (next_x, next_y) in pairwise(chain):
        assert abs(x - next_x) <= 16 and abs(y - next_y) <= 24


@pytest.mark.parametrize(
    ("shape", "apart"),
    [((4, 3, 1), 24), ((25, 3, 5), 24), ((20, 3, 6), 37), ((40, 3, 3), 49), ((37, 4, 4), 52)],
)
def test_neighbouring_lanes_multipliers_are_near(shape, apart):
    """Those that find no room beside the corner move up a row, away from their neighbours."""
    spots = tiles(sites(netlist(*shape)))
    chain = [spots[f"core.lane_{lane}.product_0"] for lane in range(shape[0])]
    for (x, y), (next_x, next_y) in pairwise(chain):
        assert abs(x - next_x) + abs(y - next_y) <= apart


def test_forty_lanes_of_four_rams_leave_a_corner_for_the_rest():
    cells = netlist(40, 3, 4)
    cells |= {f"core.projector.words_{i}": "DP16KD" for i in range(47)}
    cells |= {f"core.fft.twiddler_{i}.product": "MULT18X18D" for i in range(24)}
    placed = sites(cells)
    assert len(set(placed.values())) == 208 + 144
    spots = tiles(placed)
    for name, (x, y) in spots.items():
        lane = re.match(r"core\.lane_\d+", name)
        assert bool(lane) != (x >= 69 and y >= 58)
        if lane:
            ram_x, ram_y = spots[f"{lane[0]}.matrix.1"]
            assert abs(x - ram_x) + abs(y - ram_y) <= 48


@pytest.mark.parametrize(
    ("lanes", "block_rams", "others"),
    [(4, 0, 15), (20, 6, 66), (29, 3, 100), (34, 3, 80), (40, 3, 66), (40, 3, 80), (44, 3, 60)],
)
def test_the_corner_grows_to_hold_every_other_block_beside_the_solver(lanes, block_rams, others):
    cells = netlist(lanes, 3, block_rams)
    cells |= {f"core.solver.words_{i}": "DP16KD" for i in range(12)}
    cells |= {f"core.solver.product_{i}": "MULT18X18D" for i in range(4)}
    cells |= {f"core.store.words_{i}": "DP16KD" for i in range(others - 13)}
    placed = sites(cells)
    assert len(set(placed.values())) == (3 + block_rams) * lanes + others + 4
    spots = tiles(placed)
    lane_rams = [spot for name, spot in spots.items() if ".matrix." in name]
    edge = max((x for x, y in lane_rams if y >= 70), default=0)
    assert all(x > edge and y >= 58 for name, (x, y) in spots.items() if "lane" not in name)
    solver_xs, solver_ys = zip(*(at for name, at in spots.items() if "solver" in name), strict=True)
    assert max(solver_xs) - min(solver_xs) <= 24 and max(solver_ys) - min(solver_ys) <= 12
