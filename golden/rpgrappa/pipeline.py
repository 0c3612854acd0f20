"""One (readout, phase, coil) frame through a backend."""

from dataclasses import replace

import numpy as np

from .backend import Backend
from .coils import compression_matrix
from .errors import InputError
from .geometry import Geometry
from .sampling import Sampling
from .settings import Settings
from .weights import Weights


def checked_frame(kspace: np.ndarray) -> np.ndarray:
    if kspace.ndim != 3:
        raise InputError(f"shape {kspace.shape} is not (readout, phase, coil); give three axes")
    if not np.isfinite(kspace).all():
        raise InputError("the k-space holds NaN or infinity; set missing samples to 0")
    if not kspace.any():
        raise InputError("the k-space is all zero; check that the right array was saved")
    return kspace.astype(np.result_type(kspace, np.complex64), copy=False)


def calibration_block(kspace: np.ndarray, sampling: Sampling) -> np.ndarray:
    block = kspace[:, sampling.block]
    if block.shape[1] < 2:
        raise InputError("the scan has no calibration block; give one, or keep lines with --acs")
    return block


def calibrate_block(
    block: np.ndarray,
    accel: int,
    kernel: tuple[int, int],
    compress: int | None,
    settings: Settings,
    backend: Backend,
) -> Weights:
    compression = None
    if compress is not None:
        compression = compression_matrix(block, compress)
        block = block @ compression.astype(block.dtype)
    geometry = Geometry(accel, *kernel, block.shape[2])
    return replace(backend.calibrate(block, geometry, settings), compression=compression)


def fill(kspace: np.ndarray, sampling: Sampling, weights: Weights, backend: Backend) -> np.ndarray:
    if weights.compression is not None:
        kspace = kspace @ weights.compression.astype(kspace.dtype)
    missing = np.flatnonzero(~sampling.acquired)
    line, step = np.divmod(missing - sampling.offset, sampling.accel)
    gaps, gap_of = np.unique(line + 1, return_inverse=True)
    samples = backend.synthesise(kspace[:, sampling.offset :: sampling.accel], weights, gaps)
    filled = kspace.copy()
    filled[:, missing] = samples[:, gap_of, step - 1]
    return filled
