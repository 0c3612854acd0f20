"""MATLAB files up to v7, through SciPy. v7.3 is HDF5."""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from scipy.io import loadmat, whosmat

from .arrays import Variable
from .guards import MAX_LOADED_SAMPLES, check_holds, check_limit, damaged

_NOT_SAMPLES = ("char", "cell", "logical", "sparse", "object", "function", "opaque", "unknown")
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_MATRIX, _COMPRESSED = 14, 15


def _arrays(name: str, value: np.ndarray) -> Iterator[Variable]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            if isinstance(member := value[field].item(), np.ndarray):
                yield from _arrays(f"{name}.{field}", member)
    elif value.dtype.kind in "iufc":
        yield Variable.of(name, value)


def _check_tags(path: Path, file: BinaryIO, stop: int, order: Literal["little", "big"]) -> None:
    """SciPy crashes the process on an element of unknown type, so look at each one's tag first."""
    while (at := file.tell()) + 8 <= stop:
        kind, size = (int.from_bytes(file.read(4), order) for _ in range(2))
        if kind >> 16:  # a small element, with its data in the place of its size
            kind, size = kind & 0xFFFF, 0
            known = kind in _PLAIN_TYPES
        else:
            known = kind in (*_PLAIN_TYPES, _MATRIX, _COMPRESSED)
        if not known:
            raise damaged(path, f"an element of unknown type at byte {at:,}")
        check_holds(path, at + 8 + size, stop)
        if kind == _MATRIX:
            _check_tags(path, file, at + 8 + size, order)
        file.seek(at + 8 + size + (0 if kind == _COMPRESSED else -size % 8))


def matlab_variables(path: Path, wanted: str | None) -> list[Variable]:
    """The numeric variables, and the numeric fields of structs."""
    with open(path, "rb") as file:
        order: Literal["little", "big"] = "big" if file.read(128)[126:] == b"MI" else "little"
        _check_tags(path, file, path.stat().st_size, order)
        file.seek(0)
        listed = [(name, shape) for name, shape, kind in whosmat(file) if kind not in _NOT_SAMPLES]
        chosen = [entry for entry in listed if entry[0] == (wanted or "").split(".")[0]]
        if chosen and sum(prod(shape) for _, shape in listed) > MAX_LOADED_SAMPLES:
            listed = chosen
        total = sum(prod(shape) for _, shape in listed)
        check_limit("samples in MATLAB's v5 format", total, MAX_LOADED_SAMPLES)
        file.seek(0)
        loaded = loadmat(file, variable_names=[name for name, _ in listed])
    return [variable for name, _ in listed for variable in _arrays(name, loaded[name])]
