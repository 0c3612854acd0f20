import numpy as np
import pytest

from rpgrappa import InputError, phantom, rss_image


@pytest.mark.parametrize(("shape", "coils"), [((4, 4), 1), ((33, 20), 5)])
def test_any_size_and_seeded(shape, coils):
    kspace = phantom(shape, coils, seed=1)
    assert kspace.shape == (*shape, coils)
    np.testing.assert_array_equal(kspace, phantom(shape, coils, seed=1))
    assert not np.array_equal(kspace, phantom(shape, coils, seed=2))


def test_an_object_in_air_with_correlated_noise():
    clean, noisy = phantom((64, 64), 6, snr=1e9), phantom((64, 64), 6, snr=20)
    image = rss_image(clean)
    assert image[:3, :3].max() < 0.05 * image[24:40, 24:40].mean()
    correlation = np.abs(np.corrcoef((noisy - clean).reshape(-1, 6).T))
    assert 0.1 < correlation[np.triu_indices(6, 1)].max() < 0.95


def test_an_impossible_phantom():
    with pytest.raises(InputError, match="0 coils"):
        phantom((8, 8), 0)
    for arguments in ({"shape": 64}, {"shape": (8, 8, 8)}, {"seed": -1}):
        with pytest.raises(InputError, match="readout, phase"):
            phantom(**arguments)
