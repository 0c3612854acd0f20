"""Which lines of a frame were acquired."""

from dataclasses import dataclass

import numpy as np

from .errors import InputError


def undersample(kspace: np.ndarray, accel: int, acs: int) -> np.ndarray:
    """Keep phase lines 0, R, 2R, … and the `acs` central ones of a full frame."""
    lines = kspace.shape[1]
    if accel < 2 or not 0 <= acs <= lines:
        raise InputError(f"use --accel 2 or more and --acs 0 to {lines}, not {accel} and {acs}")
    keep = np.arange(lines) % accel == 0
    keep[lines // 2 - acs // 2 :][:acs] = True
    return np.where(keep[None, :, None], kspace, 0)


@dataclass(frozen=True, eq=False)
class Sampling:
    """Every `accel`-th line from `offset` is acquired; `block` is the longest full run."""

    acquired: np.ndarray
    accel: int
    offset: int
    block: slice


def find_sampling(kspace: np.ndarray) -> Sampling:
    acquired = kspace.any(axis=(0, 2))
    if acquired.all():
        raise InputError("no line is missing; undersample it with --accel R --acs N")
    edges = np.flatnonzero(np.diff(acquired, prepend=False, append=False)).reshape(-1, 2)
    block = slice(*map(int, edges[np.argmax(np.diff(edges))]))
    lines = np.flatnonzero(acquired)
    accel = int(np.diff(lines).max(initial=1))
    offset = int(lines[0] % accel)
    if accel < 2 or not acquired[offset::accel].all():
        raise InputError("the acquired lines are not evenly spaced; GRAPPA needs every R-th line")
    return Sampling(acquired, accel, offset, block)
