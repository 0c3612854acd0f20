"""Sparse ±1 projections: from a seed to a matrix.

The hardware's pattern gives each calibration row one non-zero. Rows are dealt to the k sketch
rows in rounds of k, each round starting at a random row, so that every sketch row gets an equal
share and the neighbouring, strong rows at the centre of k-space seldom collide.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

HASH_ROUNDS = 8
HELD_OUT_ROWS = 32
# Which bits of a row's hash make which choice.
START_BITS = 16
HELD_OUT_START_BIT = 16
HELD_OUT_SIGN_BIT = 30
SIGN_BIT = 31


def hash_round(high: Any, low: Any, seed: Any, index: int) -> tuple[Any, Any]:
    """One add-rotate-xor round on 16-bit halves; takes NumPy arrays or HDL values alike."""
    key = ((seed >> (16 * (index % 2))) ^ index) & 0xFFFF
    high = ((((high >> 7) | (high << 9)) + low) ^ key) & 0xFFFF
    return high, (((low << 2) | (low >> 14)) ^ high) & 0xFFFF


def row_hashes(seed: int, m: int) -> np.ndarray:
    """32 random bits for each calibration row, from its index alone."""
    rows = np.arange(m, dtype=np.int64)
    high, low = rows >> 16, rows & 0xFFFF
    for index in range(HASH_ROUNDS):
        high, low = hash_round(high, low, seed, index)
    return (high << 16) | low


@dataclass(frozen=True)
class Pattern:
    """Calibration row i is added, times `signs[i]`, to sketch row `rows[i]` of `k`."""

    k: int
    rows: np.ndarray
    signs: np.ndarray

    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        m = len(self.rows)
        return csr_array((self.signs, (self.rows, np.arange(m))), shape=(self.k, m))


def _deal(k: int, starts: np.ndarray, sign_bits: np.ndarray) -> Pattern:
    index = np.arange(len(starts))
    rows = (index + starts[index - index % k]) % k
    return Pattern(k, rows, (1 - 2 * (sign_bits & 1)).astype(np.int8))


def hardware_pattern(seed: int, m: int, k: int) -> Pattern:
    hashes = row_hashes(seed, m)
    starts = ((hashes & ((1 << START_BITS) - 1)) * k) >> START_BITS
    return _deal(k, starts, hashes >> SIGN_BIT)


def held_out_pattern(seed: int, m: int) -> Pattern:
    """Further sketch rows that the solver does not fit: their residual tells it when to stop."""
    hashes = row_hashes(seed, m)
    starts = (hashes >> HELD_OUT_START_BIT) % HELD_OUT_ROWS
    return _deal(HELD_OUT_ROWS, starts, hashes >> HELD_OUT_SIGN_BIT)


def independent_matrix(seed: int, m: int, k: int, sparsity: float) -> Any:
    """Independent entries, each ±1 with probability 1/sparsity; the paper takes sparsity √m."""
    from scipy.sparse import random_array

    rng = np.random.default_rng(seed)
    return random_array(
        (k, m),
        density=rng.binomial(k * m, 1 / sparsity) / (k * m),
        format="csr",
        dtype=np.float32,
        random_state=rng,
        data_sampler=lambda size: rng.choice([-1, 1], size),
    )
