"""One plane of k-space, with what is known about it. Arrays are (readout, phase, coil)."""

from dataclasses import dataclass

import numpy as np

from .image import rss_image
from .sampling import Sampling, find_sampling, undersample


@dataclass(frozen=True, eq=False)
class RawFrame:
    """A frame under any (readout, phase) `mask`; in a ky–kz plane, kz takes the readout's place.

    `block` is the fully sampled calibration data, `reference` the image of the full data if the
    scan was undersampled here, and `noise` holds (sample, coil) noise-only samples.
    """

    kspace: np.ndarray
    mask: np.ndarray
    block: np.ndarray | None = None
    reference: np.ndarray | None = None
    noise: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame that holds every R-th phase line: what the core reconstructs."""

    kspace: np.ndarray
    sampling: Sampling
    block: np.ndarray
    reference: np.ndarray | None = None
    noise: np.ndarray | None = None


def undersampled(kspace: np.ndarray, accel: int, acs: int) -> Frame:
    """What `--accel R --acs N` makes of a fully sampled frame."""
    kept = undersample(kspace, accel, acs)
    block = kspace[:, kspace.shape[1] // 2 - acs // 2 :][:, :acs]
    return Frame(kept, find_sampling(kept), block, rss_image(kspace))
