"""Fourier and wavelet transforms over every axis but the last, the coils'."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .cost import Cost

WAVELET, WAVELET_TAPS, WAVELET_LEVELS = "db4", 8, 4


def _transform(array: np.ndarray, axes: Sequence[int] | None, cost: Cost, sign: int) -> np.ndarray:
    axes = tuple(range(array.ndim - 1) if axes is None else axes)
    cost.fft(array.size, math.prod(array.shape[axis] for axis in axes))
    function = fft.ifftn if sign > 0 else fft.fftn
    shifted = fft.ifftshift(array, axes)
    return fft.fftshift(function(shifted, axes=axes, norm="ortho", overwrite_x=True), axes)


def to_image(kspace: np.ndarray, cost: Cost, axes: Sequence[int] | None = None) -> np.ndarray:
    return _transform(kspace, axes, cost, 1)


def to_kspace(image: np.ndarray, cost: Cost, axes: Sequence[int] | None = None) -> np.ndarray:
    return _transform(image, axes, cost, -1)


def shift_phases(size: int, shifts: np.ndarray) -> np.ndarray:
    """(position, shift): what reading k-space `shift` samples further on does to the image."""
    turns = np.outer(np.arange(size) - size // 2, shifts) / size
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


def offsets(size: int) -> np.ndarray:
    """Where the samples of a kernel lie, from its target."""
    return np.arange(size) - (size - 1) // 2


def kernel_image(taps: np.ndarray, sizes: Sequence[int], cost: Cost, axis: int = 0) -> np.ndarray:
    """Correlation with `taps` as a factor for each pixel, along `axis` and those after it."""
    for index, size in enumerate(sizes, axis):
        before, after = taps.shape[:index], taps.shape[index + 1 :]
        flat = taps.astype(np.complex64, copy=False).reshape(*before, taps.shape[index], -1)
        phases = shift_phases(size, offsets(taps.shape[index]))
        taps = cost.product(phases, flat).reshape(*before, size, *after)
    return taps


def shrink(images: np.ndarray, threshold: float, step: int, cost: Cost) -> np.ndarray:
    """Soft thresholding of wavelet details, jointly over the last axis.

    Each `step` moves the wavelets' grid, which would otherwise leave blocks in the image.
    """
    import pywt

    axes = tuple(axis for axis, size in enumerate(images.shape[:-1]) if size > 1)
    shift = tuple(np.random.default_rng(step).integers(2**WAVELET_LEVELS, size=len(axes)).tolist())
    with warnings.catch_warnings():  # periodic wavelets stay orthogonal on however few samples
        warnings.filterwarnings("ignore", "Level value")
        bands = pywt.wavedecn(
            np.roll(images, shift, axes), WAVELET, "periodization", WAVELET_LEVELS, axes
        )
    for level in bands[1:]:
        for band in level.values():
            norms = np.sqrt(np.vecdot(band, band).real)[..., None]
            band *= np.maximum(norms - threshold, 0) / np.maximum(norms, np.finfo(np.float32).tiny)
    restored = pywt.waverecn(bands, WAVELET, "periodization", axes)
    # Real taps cost half; there and back; each level is smaller than the last.
    cost.add(images.size * (1 + WAVELET_TAPS * len(axes) / (1 - 0.5 ** len(axes))))
    return np.roll(restored[tuple(map(slice, images.shape))], np.negative(shift), axes)
