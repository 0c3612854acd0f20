import re
from dataclasses import replace

import pytest

from rpgrappa.errors import InputError
from rpgrappa.fixed.precision import PRESETS as PRECISIONS
from rpgrappa_hw.board.catalogue import BOARDS
from rpgrappa_hw.board.fit import check_fit, modelled
from rpgrappa_hw.config import PRESETS, sized

CARDIAC, ULX3S = PRESETS["cardiac"], BOARDS["ulx3s"]


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
@pytest.mark.parametrize("preset", ["tiny", "cardiac"])
def test_the_defaults_fit(board, preset):
    config = replace(PRESETS[preset], lanes=board.lanes.get(preset, PRESETS[preset].lanes))
    check_fit(board, config)
    assert all(0 < count <= board.capacity[name] for name, count in modelled(board, config).items())


@pytest.mark.parametrize(
    ("change", "short"),
    [
        ({"lanes": 64}, r"\d+ multipliers where the ulx3s has 156"),
        ({"max_iterations": 400}, r"\d+ block RAMs where the ulx3s has 208"),
    ],
)
def test_a_refusal_names_the_shortage_and_flags_that_fit(change, short):
    config = replace(CARDIAC, **change)
    with pytest.raises(InputError, match=short) as error:
        check_fit(ULX3S, config)
    flags = re.findall(r"--([a-z-]+) (\d+)", str(error.value))
    assert flags
    check_fit(ULX3S, replace(config, **{flag.replace("-", "_"): int(n) for flag, n in flags}))


def test_a_hopeless_core_is_told_to_shrink():
    with pytest.raises(InputError, match="no lane count fits: use a smaller kernel, fewer coils"):
        check_fit(ULX3S, sized(32, 3, (4, 11), 48, 256, 256))


def test_wide_words_take_fewer_of_the_artixs_larger_multipliers():
    wide = replace(PRESETS["tiny"], precision=PRECISIONS["wide"], lanes=20)
    check_fit(BOARDS["arty-a7"], wide)
    assert modelled(ULX3S, wide)["multipliers"] > BOARDS["arty-a7"].capacity["multipliers"]
