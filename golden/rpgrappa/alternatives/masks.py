"""The masks of planes and volumes: reading them, and making Poisson-disc ones."""

import math

import numpy as np

from ..errors import InputError
from ..sampling import Sampling, analyse, centre, extent, find_block


def centred(shape: tuple[int, ...], sizes: tuple[int, ...]) -> tuple[slice, ...]:
    """The box of `sizes` around the centre of k-space, cut to `shape`."""
    pairs = zip(shape, sizes, strict=False)
    return tuple(centre(whole, min(whole, size)) for whole, size in pairs)


def acquired(kspace: np.ndarray) -> np.ndarray:
    return np.asarray(kspace.any(axis=-1))


def with_acquired(estimate: np.ndarray, kspace: np.ndarray) -> np.ndarray:
    """`estimate`, overwritten wherever `kspace` has a sample."""
    mask = acquired(kspace)
    estimate[mask] = kspace[mask]
    return estimate


def support(mask: np.ndarray) -> tuple[slice, ...]:
    """The box outside which k-space is padding, as with partial Fourier, and stays zero."""
    if mask.ndim == 2:
        return analyse(mask).support
    return extent(np.asarray(mask.any(axis=(1, 2)))), *analyse(
        np.asarray(mask.any(axis=0)).T
    ).support[::-1]


def central_block(kspace: np.ndarray) -> np.ndarray:
    """The largest fully sampled box of a plane or a volume."""
    mask = acquired(kspace)
    if mask.ndim == 2:
        block = kspace[find_block(mask)]
    else:
        # Transposed, because find_block looks for whole lines along its first axis.
        partitions, lines = find_block(np.asarray(mask.any(axis=0)).T)
        block = kspace[:, lines, partitions]
        block = block[extent(np.asarray(block.any(axis=(1, 2, 3))))]
    if min(block.shape[-3:-1]) < 4:
        raise InputError(
            "the centre of k-space is not fully sampled; give --calib, or keep a block with --acs"
        )
    return block


def evenly_spaced(kspace: np.ndarray, method: str) -> Sampling:
    coverage = analyse(acquired(kspace))
    if not isinstance(coverage, Sampling):
        raise InputError(
            f"{method} needs evenly spaced lines, but the sampling is {coverage}; "
            "use --method espirit, e-arc or spirit"
        )
    return coverage


def poisson_mask(
    shape: tuple[int, ...], accel: float | tuple[float, float], acs: int, seed: int = 0
) -> np.ndarray:
    """A Poisson-disc mask of uniform density with a full `acs` by `acs` centre.

    `accel` is the acceleration outside the centre: in all, or along each axis. Samples are
    dealt in random order, and the disc shrinks whenever no place is left, until enough are.
    """
    along = (math.sqrt(max(accel, 0)),) * 2 if isinstance(accel, int | float) else accel
    if not (min(along) >= 1 and 1 < math.prod(along) <= math.prod(shape)):
        raise InputError(
            f"cannot sample {shape[0]} by {shape[1]} at acceleration {accel}; "
            "use one above 1, such as 2.5x2.5"
        )
    if not 0 <= acs <= min(shape):
        raise InputError(f"a centre of {acs} does not fit {shape}; use --acs 0 to {min(shape)}")
    if seed < 0:
        raise InputError(f"seed {seed} is negative; use 0 or more")
    reach = [math.ceil(step) for step in along]
    y, z = np.ogrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
    disc = np.hypot(y / along[0], z / along[1])
    padded = np.full((shape[0] + 2 * reach[0], shape[1] + 2 * reach[1]), np.inf)
    nearest = padded[reach[0] : -reach[0], reach[1] : -reach[1]]
    rng = np.random.default_rng(seed)
    wanted = round(math.prod(shape) / math.prod(along))
    for radius in np.unique(disc[(disc > 0) & (disc <= 1)])[::-1]:
        for y, z in rng.permutation(np.argwhere(nearest >= radius)).tolist():
            if wanted and nearest[y, z] >= radius:
                around = padded[y : y + len(disc), z : z + disc.shape[1]]
                np.minimum(around, disc, out=around)
                wanted -= 1
    mask = nearest == 0
    mask[centred(shape, (acs, acs))] = True
    return mask


def poisson_undersample(
    kspace: np.ndarray, accel: float | tuple[float, float], acs: int, seed: int = 0
) -> np.ndarray:
    """Sample the last two axes before the coils: those of a frame, or a volume's ky and kz."""
    return np.where(poisson_mask(kspace.shape[-3:-1], accel, acs, seed)[..., None], kspace, 0)
