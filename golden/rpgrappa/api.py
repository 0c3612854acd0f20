"""The Python interface."""

from typing import Any

import numpy as np

from .backend import Backend
from .errors import InputError
from .floating import FloatBackend
from .pipeline import calibrate_block, calibration_block, checked_frame, fill
from .sampling import find_sampling
from .settings import Settings
from .weights import Weights


def _backend(backend: str | Backend, precision: Any) -> Backend:
    if not isinstance(backend, str):
        return backend
    if backend == "float":
        return FloatBackend()
    if backend == "fixed":
        from .fixed.backend import FixedBackend
        from .fixed.precision import Precision

        return FixedBackend(Precision.load(precision))
    raise InputError(f"unknown backend {backend!r}; use 'float', 'fixed' or a backend object")


def calibrate(
    kspace: np.ndarray,
    calib: np.ndarray | None = None,
    *,
    kernel: tuple[int, int] = (4, 5),
    coil_axis: int = -1,
    compress: int | None = None,
    backend: str | Backend = "float",
    precision: Any = "default",
    **settings: Any,
) -> Weights:
    """Weights for the sampling of `kspace`, from `calib` or from its own calibration block."""
    frame = checked_frame(np.moveaxis(kspace, coil_axis, -1))
    sampling = find_sampling(frame)
    if calib is None:
        block = calibration_block(frame, sampling)
    else:
        block = checked_frame(np.moveaxis(calib, coil_axis, -1))
    return calibrate_block(
        block, sampling.accel, kernel, compress, Settings(**settings), _backend(backend, precision)
    )


def reconstruct(
    kspace: np.ndarray,
    calib: np.ndarray | None = None,
    *,
    coil_axis: int = -1,
    weights: Weights | None = None,
    backend: str | Backend = "float",
    precision: Any = "default",
    **options: Any,
) -> np.ndarray:
    """`kspace` with its missing lines filled. Takes the options of `calibrate`."""
    chosen = _backend(backend, precision)
    if weights is None:
        weights = calibrate(kspace, calib, coil_axis=coil_axis, backend=chosen, **options)
    frame = checked_frame(np.moveaxis(kspace, coil_axis, -1))
    return np.moveaxis(fill(frame, find_sampling(frame), weights, chosen), -1, coil_axis)
