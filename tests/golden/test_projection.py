import numpy as np
import pytest

from rpgrappa.projection import hardware_pattern, held_out_pattern, independent_matrix, row_hashes


def test_a_seed_keeps_its_pattern():
    """Saved weights and expected vectors depend on it."""
    pattern = hardware_pattern(1, 8, 3)
    assert (pattern.rows.tolist(), pattern.signs.tolist()) == (
        [2, 0, 1, 1, 2, 0, 1, 2],
        [-1, -1, -1, -1, 1, 1, 1, -1],
    )


@pytest.mark.parametrize("pattern", [hardware_pattern(7, 8184, 202), held_out_pattern(7, 8184)])
def test_every_row_is_dealt_once_and_shares_are_equal(pattern):
    matrix = np.abs(pattern.matrix().toarray())
    assert (matrix.sum(axis=0) == 1).all()
    assert np.ptp(matrix.sum(axis=1)) <= 1


def test_hash_bits_are_unbiased_and_unrelated_between_rows_and_seeds():
    def signs(seed):
        return 1 - 2 * (row_hashes(seed, 20_000)[:, None] >> np.arange(32) & 1)

    a = signs(0)
    for products in (a, a[1:] * a[:-1], a[33:] * a[:-33], a * signs(1), a * signs(2**16)):
        assert np.abs(products.mean(axis=0)).max() < 4.5 / np.sqrt(len(products))


def test_the_papers_matrix_has_its_density():
    matrix = independent_matrix(0, 10_000, 100, 100).toarray()
    assert set(np.unique(matrix)) == {-1, 0, 1}
    assert np.count_nonzero(matrix) == pytest.approx(10_000, rel=0.05)
