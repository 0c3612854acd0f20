import numpy as np
import pytest

from rpgrappa import Notice, phantom, rss_image
from rpgrappa.alternatives.cost import Cost
from rpgrappa.alternatives.sensitivities import sensitivities
from rpgrappa.alternatives.transforms import to_image

FULL = phantom((63, 64), snr=1e4)
INSIDE = rss_image(FULL) > 0.15


def agreement(maps, others):
    """1 where two sets of maps differ by a phase only."""
    others = others[INSIDE]
    return np.abs(np.vecdot(maps[INSIDE], others)) / np.linalg.norm(others, axis=-1)


@pytest.mark.filterwarnings("error")
def test_the_maps_explain_the_coil_images():
    found = sensitivities(FULL, (63, 64), Cost())
    assert agreement(found.maps, to_image(FULL, Cost())).min() > 0.999
    assert found.values[INSIDE].min() > 0.98
    assert not found.cropped()[0, 0].any()


def test_the_maps_agree_with_sigpys():
    mri = pytest.importorskip("sigpy.mri")
    theirs = mri.app.EspiritCalib(np.moveaxis(FULL, -1, 0), show_pbar=False).run()
    ours = sensitivities(FULL, (63, 64), Cost()).maps
    assert agreement(ours, np.moveaxis(theirs, 0, -1)).min() > 0.9999


def test_an_object_that_wraps_gets_a_note():
    with pytest.warns(Notice, match="overlaps itself"):
        sensitivities(FULL[:, ::2], (63, 32), Cost())
