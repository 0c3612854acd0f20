"""Coil compression."""

import numpy as np

from .errors import InputError


def compression_matrix(block: np.ndarray, coils: int) -> np.ndarray:
    """The physical-by-virtual matrix of the `coils` principal components, strongest first."""
    physical = block.shape[-1]
    if not 2 <= coils <= physical:
        raise InputError(f"cannot compress {physical} coils to {coils}; use 2 to {physical}")
    samples = block.reshape(-1, physical).astype(np.complex128)
    _, vectors = np.linalg.eigh(samples.conj().T @ samples)
    return vectors[:, ::-1][:, :coils]
