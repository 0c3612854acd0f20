"""MATLAB files up to v7, through SciPy. v7.3 is HDF5."""

from collections.abc import Iterator
from math import prod
from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

from .arrays import Variable
from .guards import MAX_LOADED_SAMPLES, check_limit

_NOT_SAMPLES = ("char", "cell", "logical", "sparse", "object", "function", "opaque", "unknown")


def _arrays(name: str, value: np.ndarray) -> Iterator[Variable]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            if isinstance(member := value[field].item(), np.ndarray):
                yield from _arrays(f"{name}.{field}", member)
    elif value.dtype.kind in "iufc":
        yield Variable.of(name, value)


def matlab_variables(path: Path, wanted: str | None) -> list[Variable]:
    """The numeric variables, and the numeric fields of structs."""
    with open(path, "rb") as file:
        listed = [(name, shape) for name, shape, kind in whosmat(file) if kind not in _NOT_SAMPLES]
        chosen = [entry for entry in listed if entry[0] == (wanted or "").split(".")[0]]
        if chosen and sum(prod(shape) for _, shape in listed) > MAX_LOADED_SAMPLES:
            listed = chosen
        total = sum(prod(shape) for _, shape in listed)
        check_limit("samples in MATLAB's v5 format", total, MAX_LOADED_SAMPLES)
        file.seek(0)
        loaded = loadmat(file, variable_names=[name for name, _ in listed])
    return [variable for name, _ in listed for variable in _arrays(name, loaded[name])]
