import numpy as np
import pytest

from rpgrappa.errors import InputError
from rpgrappa.geometry import Geometry


def labelled(readout, phase, coils):
    """Each sample spells its own place: 10 000·readout + 100·line + coil, from 1."""
    x, y, c = np.mgrid[1 : readout + 1, 1 : phase + 1, 1 : coils + 1]
    return 10_000 * x + 100 * y + c


def test_sizes_of_the_papers_cardiac_case():
    geometry = Geometry(5, 4, 5, 10)
    assert (geometry.windows(252, 48), geometry.n, geometry.l) == (8184, 200, 40)


def test_sources_straddle_the_targets():
    S, T = Geometry(3, 4, 3, 2).calibration_matrices(labelled(4, 11, 2))
    expected = [10_000 * x + 100 * y + c for y in (1, 4, 7, 10) for x in (1, 2, 3) for c in (1, 2)]
    assert S[0].tolist() == expected
    assert T[0].tolist() == [20501, 20502, 20601, 20602]
    assert (T[:, 0] - T[0, 0]).tolist() == [0, 100, 10_000, 10_100]


@pytest.mark.parametrize("kernel", [(1, 1), (2, 2), (3, 4), (4, 5)])
def test_synthesis_sees_the_window_that_calibration_saw(kernel):
    geometry, full = Geometry(3, *kernel, 2), labelled(7, 15, 2)
    S, _ = geometry.calibration_matrices(full)
    windows = geometry.source_windows(full[:, ::3])
    assert windows.shape[:2] == (7, 6)
    assert (
        windows[geometry.anchor_point, geometry.anchor_line + 1].ravel().tolist() == S[0].tolist()
    )
    assert not windows[:, 0, : geometry.anchor_line + 1].any()


def test_a_kernel_larger_than_the_block():
    with pytest.raises(InputError, match=r"covers 10 lines.*is 9 by 20; use a smaller kernel"):
        Geometry(3, 4, 5, 2).windows(20, 9)
