"""Calibration windows for the methods whose kernels are whole boxes of k-space."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InputError


def box_windows(block: np.ndarray, box: tuple[int, ...]) -> np.ndarray:
    """(window, sample of the box, coil), of every box that lies wholly inside the block."""
    if any(size > whole for size, whole in zip(box, block.shape, strict=False)):
        kernel, sizes = ("x".join(map(str, shape)) for shape in (box, block.shape[:-1]))
        raise InputError(
            f"a window of {kernel} samples does not fit the calibration block of {sizes}; "
            "use a smaller kernel or a larger block"
        )
    view = sliding_window_view(block, (*box, block.shape[-1]))
    return view.reshape(-1, math.prod(box), block.shape[-1])


def target_index(box: tuple[int, ...]) -> int:
    """The sample of a box that the others predict."""
    return int(np.ravel_multi_index([(size - 1) // 2 for size in box], box))


def ridge(gram: np.ndarray, tikhonov: float) -> np.ndarray:
    """Gram matrices plus `tikhonov` times their mean eigenvalue, and never quite singular."""
    diagonal = np.einsum("...ii->...i", gram)
    mean = diagonal.real.mean(axis=-1, keepdims=True)
    diagonal += np.where(mean > 0, max(tikhonov, 1e-12) * mean, 1)
    return gram
