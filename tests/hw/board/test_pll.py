import pytest

from rpgrappa.errors import InputError
from rpgrappa_hw.board.catalogue import BOARDS
from rpgrappa_hw.board.gateware.uart import PHASE_BITS, phase_step
from rpgrappa_hw.board.wire import BAUD

# The least phase detector frequency and the VCO's range.
LIMITS = {"ulx3s": (10, 400, 800), "ecpix5": (10, 400, 800), "arty-a7": (19, 800, 1600)}


@pytest.mark.parametrize("name", BOARDS)
def test_any_clock_is_close_within_limits_and_keeps_the_baud_rate(name):
    board, (detector, low, high) = BOARDS[name], LIMITS[name]
    for wanted in range(24, 201, 22):
        dividers = board.family.pll.nearest(board.oscillator_mhz, wanted)
        assert dividers.mhz == pytest.approx(wanted, rel=0.01)
        assert board.oscillator_mhz / dividers.reference >= detector
        assert low <= dividers.mhz * dividers.output <= high
        hertz = dividers.mhz * 1e6
        assert hertz * phase_step(hertz / BAUD) / 2**PHASE_BITS == pytest.approx(BAUD, rel=0.001)


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("mhz", [50, 60, 75, 100, 125])
def test_round_clocks_are_exact(name, mhz):
    assert BOARDS[name].family.pll.nearest(BOARDS[name].oscillator_mhz, mhz).mhz == mhz


@pytest.mark.parametrize("mhz", [0, -5, 23, 401, 100e6, float("nan"), float("inf")])
def test_an_impossible_clock_is_refused(mhz):
    with pytest.raises(InputError, match="use 24 to 400"):
        BOARDS["ulx3s"].family.pll.nearest(25, mhz)
