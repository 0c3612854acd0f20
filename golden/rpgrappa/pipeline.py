"""One (readout, phase, coil) frame through a backend."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .backend import Backend
from .coils import compression_matrix, whitening_matrix
from .errors import InputError
from .frame import Frame
from .geometry import Geometry
from .image import nrmse, rss_image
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


@dataclass(frozen=True)
class Layout:
    """What the user chose of the geometry. Without a kernel, 4x5 shrinks to fit the block."""

    kernel: tuple[int, int] | None = None
    compress: int | None = None
    target_coils: int | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A frame as a backend sees it, after prewhitening and compression."""

    geometry: Geometry
    block: np.ndarray
    lattice: np.ndarray
    gaps: np.ndarray


@dataclass(frozen=True, eq=False)
class Result:
    """`metrics` holds m, n, k, l, iterations and seconds, but not the backend's own."""

    kspace: np.ndarray
    weights: Weights
    metrics: dict[str, Any]
    reference: np.ndarray | None

    @property
    def image(self) -> np.ndarray:
        return rss_image(self.kspace)

    @property
    def nrmse(self) -> float | None:
        return None if self.reference is None else nrmse(self.image, self.reference)


def _compression(frame: Frame, layout: Layout) -> np.ndarray | None:
    if layout.compress is None and layout.target_coils is None:
        return None
    coils = frame.block.shape[2]
    white = np.eye(coils) if frame.noise is None else whitening_matrix(frame.noise)
    return white @ compression_matrix(frame.block @ white, layout.compress or coils)


def _mixed(kspace: np.ndarray, matrix: np.ndarray | None) -> np.ndarray:
    return kspace if matrix is None else kspace @ matrix.astype(kspace.dtype)


def pose(frame: Frame, layout: Layout) -> Problem:
    """The arguments of `Backend.calibrate` and `Backend.synthesise` for this frame."""
    matrix, sampling = _compression(frame, layout), frame.sampling
    block = _mixed(frame.block, matrix)
    geometry = Geometry(
        sampling.accel, *(layout.kernel or (4, 5)), block.shape[2], layout.target_coils or 0
    )
    gaps = np.unique((np.flatnonzero(~sampling.acquired) - sampling.offset) // sampling.accel + 1)
    lattice = _mixed(frame.kspace[:, sampling.offset :: sampling.accel], matrix)
    return Problem(geometry, block, lattice, gaps)


def run_frame(
    frame: Frame,
    layout: Layout,
    settings: Settings,
    backend: Backend,
    start: Weights | None = None,
) -> Result:
    """Calibrate, from `start` if given, and fill the frame."""
    began = time.perf_counter()
    problem = pose(frame, layout)
    geometry = problem.geometry
    weights = backend.calibrate(problem.block, geometry, settings, start)
    weights = replace(weights, compression=_compression(frame, layout))
    kspace = fill(frame.kspace, frame.sampling, weights, backend)
    m = geometry.windows(*frame.block.shape[:2])
    metrics = {
        "m": m,
        "n": geometry.n,
        "k": settings.sketch_rows(m, geometry.n),
        "l": geometry.l,
        "iterations": weights.iterations,
        "seconds": time.perf_counter() - began,
    }
    return Result(kspace, weights, metrics, frame.reference)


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
    filled = kspace[..., : weights.geometry.target_coils].copy()
    filled[:, missing] = samples[:, gap_of, step - 1]
    return filled
