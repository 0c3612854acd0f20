"""Which axis of an array is which: as the user named them, or from the evidence."""

from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from .checks import spread
from .errors import InputError

SPATIAL = ("readout", "phase", "partition")
# In the order in which frames are stored; slices run fastest.
FRAME_AXES = ("frame", "set", "average", "repetition", "cardiac", "echo", "slice")
_NAMES = (*SPATIAL, "coil", *FRAME_AXES)
_LARGEST_TO_EXAMINE = 1 << 25
_MANY_COILS = 128
# Along an axis of k-space, less than this share of the positions holds the energy.
_PEAKED = 0.35


def parse_axes(text: str | Sequence[str]) -> tuple[str, ...]:
    words = text.split(",") if isinstance(text, str) else text
    names = tuple(str(word).strip().lower() for word in words)
    for name in names:
        if name not in _NAMES:
            raise InputError(f"unknown axis {name!r}; --axes takes {', '.join(_NAMES)}")
        if names.count(name) > 1:
            raise InputError(f"--axes names {name} twice; give each axis its own name")
    if "coil" not in names or sum(name in SPATIAL for name in names) < 2:
        raise InputError("--axes needs coil and two or three of readout, phase and partition")
    return names


def named_axes(shape: tuple[int, ...], names: Sequence[str]) -> dict[str, int]:
    """`names` covers either all axes or those longer than 1."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if len(names) not in (len(shape), len(long)):
        raise InputError(
            f"--axes names {len(names)} axes, but the array has shape {shape}; name each one"
        )
    return dict(zip(names, range(len(shape)) if len(names) == len(shape) else long, strict=True))


def peaked_axes(samples: np.ndarray) -> list[int]:
    """The axes along which the energy gathers in one place, as it does in k-space."""
    energy = np.nan_to_num(np.abs(samples), posinf=0)
    energy /= energy.max() or 1
    energy *= energy
    axes = range(samples.ndim)
    profiles = [energy.sum(tuple(other for other in axes if other != axis)) for axis in axes]
    return [axis for axis in axes if samples.shape[axis] >= 8 and spread(profiles[axis]) < _PEAKED]


def _coil_axis(shape: tuple[int, ...], long: list[int], peaked: list[int]) -> int:
    flat = [axis for axis in long if axis not in peaked and shape[axis] <= _MANY_COILS] or long
    smallest = min(reversed(flat), key=shape.__getitem__)
    return long[-1] if long[-1] in flat and shape[long[-1]] < 2 * shape[smallest] else smallest


def guessed_axes(
    shape: tuple[int, ...], load: Callable[[], np.ndarray], coils: int | None = None
) -> dict[str, int]:
    """(readout, phase, coil), unless the data, or a known number of `coils`, says otherwise."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if len(long) < 3:
        raise InputError(
            f"shape {shape} has no room for readout, phase and coil axes (one coil?); "
            "give k-space of two or more coils"
        )
    matching = [axis for axis in long if shape[axis] == coils]
    if len(long) == 3 and len(matching) == 1:
        coil = matching[0]
    else:
        examined = len(long) == 3 or prod(shape) <= _LARGEST_TO_EXAMINE
        peaked = peaked_axes(load()) if examined else []
        if len(long) > 3 and not (len(long) == 4 and len(peaked) == 3):
            raise InputError(
                f"cannot tell the coils from the frames in shape {shape}; name the axes, "
                f"such as --axes {_example(shape, long, peaked)}"
            )
        coil = _coil_axis(shape, matching or long, peaked)
    return dict(zip(SPATIAL, (axis for axis in long if axis != coil), strict=False), coil=coil)


def _example(shape: tuple[int, ...], long: list[int], peaked: list[int]) -> str:
    spatial = peaked if len(peaked) in (2, 3) else sorted(sorted(long, key=shape.__getitem__)[-2:])
    others = [axis for axis in long if axis not in spatial]
    names = dict(zip(spatial, SPATIAL, strict=False))
    names |= dict(zip(reversed(others), ("coil", *reversed(FRAME_AXES)), strict=False))
    return ",".join(names.get(axis, "...") for axis in long)
