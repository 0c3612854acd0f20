"""Irregular sampling: Poisson-disc masks, and the fully sampled centre of any mask."""

import math

import numpy as np

from ..errors import InputError


def centred(shape: tuple[int, ...], sizes: tuple[int, ...]) -> tuple[slice, ...]:
    """The box of `sizes` around the centre of k-space, cut to `shape`."""
    sizes = tuple(map(min, shape, sizes))
    return tuple(
        slice(whole // 2 - size // 2, whole // 2 - size // 2 + size)
        for whole, size in zip(shape, sizes, strict=False)
    )


def with_acquired(estimate: np.ndarray, kspace: np.ndarray) -> np.ndarray:
    """`estimate`, overwritten wherever `kspace` has a sample."""
    acquired = kspace.any(axis=-1)
    estimate[acquired] = kspace[acquired]
    return estimate


def central_block(kspace: np.ndarray) -> np.ndarray:
    """A fully sampled box, grown from the centre one face at a time."""
    mask = np.asarray(kspace.any(axis=-1))
    box = list(centred(mask.shape, (1,) * mask.ndim))
    growing = bool(mask[tuple(box)].all())
    while growing:
        growing = False
        for axis, size in enumerate(mask.shape):
            for before, after in ((1, 0), (0, 1)):
                wider = slice(box[axis].start - before, box[axis].stop + after)
                inside = wider.start >= 0 and wider.stop <= size
                if inside and mask[(*box[:axis], wider, *box[axis + 1 :])].all():
                    box[axis], growing = wider, True
    block = kspace[tuple(box)]
    if min(block.shape[-3:-1]) < 4:
        raise InputError(
            "the centre of k-space is not fully sampled; give --calib, or keep a block with --acs"
        )
    return block


def poisson_mask(
    shape: tuple[int, ...], accel: float | tuple[float, float], acs: int, seed: int = 0
) -> np.ndarray:
    """A Poisson-disc mask of uniform density with a full `acs` by `acs` centre.

    `accel` is the acceleration outside the centre: in all, or along each axis. Samples are
    dealt in random order, and the disc shrinks whenever no place is left, until enough are.
    """
    along = (math.sqrt(max(accel, 0)),) * 2 if isinstance(accel, int | float) else accel
    if not (min(along) >= 1 and 1 < math.prod(along) <= math.prod(shape)):
        raise InputError(f"acceleration {accel} is impossible; use one above 1, such as 2.5x2.5")
    if not 0 <= acs <= min(shape):
        raise InputError(f"a centre of {acs} does not fit {shape}; use --acs 0 to {min(shape)}")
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
