"""Arrays in files, read and written without the process growing to the size of the file."""

import mmap
import os
import tempfile
from math import prod
from pathlib import Path
from typing import IO, Literal

import numpy as np

SLAB_BYTES = 1 << 24


def map_array(
    file: IO[bytes],
    shape: tuple[int, ...],
    dtype: np.dtype,
    offset: int = 0,
    order: Literal["C", "F"] = "C",
    *,
    writable: bool = False,
) -> np.ndarray:
    """The array outlives `file`."""
    if writable:
        file.flush()
        size = offset + prod(shape) * dtype.itemsize
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # a full disk is an error here, and a crash later
            os.posix_fallocate(file.fileno(), 0, size)
    access = mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
    return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), 0, access=access), offset, order=order)


def new_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    with open(path, "w+b") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        return map_array(file, shape, dtype, file.tell(), writable=True)


def scratch(folder: Path | None, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros: in memory if they are few, else in a file that vanishes with the array."""
    if prod(shape) * dtype.itemsize <= SLAB_BYTES:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        return map_array(file, shape, dtype, writable=True)


def _mapping(array: np.ndarray) -> mmap.mmap | None:
    base = array.base
    while isinstance(base, np.ndarray) and not isinstance(base, np.memmap):
        base = base.base
    return base if isinstance(base, mmap.mmap) else None


def copy(target: np.ndarray, source: np.ndarray) -> None:
    """`target[...] = source`, in pieces whose pages are handed back as soon as they are done."""
    mapped = [(array, map_) for array in (target, source) if (map_ := _mapping(array)) is not None]
    for array, _ in mapped:
        reach = np.abs(array.strides) * (np.array(array.shape) - 1)
        if reach.sum() > SLAB_BYTES:
            axis = int(np.argmax(np.abs(array.strides) * (reach > 0)))
            for halves in zip(*(np.array_split(a, 2, axis) for a in (target, source)), strict=True):
                copy(*halves)
            return
    target[...] = source
    if hasattr(mmap, "MADV_DONTNEED"):
        for _, map_ in mapped:
            map_.madvise(mmap.MADV_DONTNEED)


def fetch(view: np.ndarray) -> np.ndarray:
    """A copy in memory."""
    result = np.empty(view.shape, view.dtype)
    copy(result, view)
    return result


def slabs(array: np.ndarray, axis: int) -> list[slice]:
    """Ranges along `axis` that are small enough to work on in memory."""
    step = max(1, SLAB_BYTES * array.shape[axis] // array.nbytes)
    return [slice(first, first + step) for first in range(0, array.shape[axis], step)]
