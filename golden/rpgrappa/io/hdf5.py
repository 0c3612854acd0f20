"""Arrays in HDF5: fastMRI's layout, MATLAB v7.3, and any other."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ..errors import InputError
from .arrays import Index, Variable
from .guards import check_holds, damaged

_FASTMRI_KEYS = {"ismrmrd_header", "mask", "reconstruction_esc", "reconstruction_rss"}
_FASTMRI_AXES = {"slice": 0, "coil": 1, "readout": 2, "phase": 3}


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every dataset that is stored in the file itself; links to other files are not followed."""
    found = {}

    def visit(name: str, item: object) -> None:
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            return
        if item.shape is not None and not name.startswith("#"):
            found[name] = item

    file.visititems(visit)
    return found


def check_written(path: Path, dataset: h5py.Dataset) -> None:
    stored = dataset.id.get_storage_size()
    if dataset.chunks is None:
        check_holds(path, dataset.nbytes, stored)
    elif stored == 0:
        raise damaged(path, f"its header promises shape {dataset.shape}, but it holds no samples")


def _variable(path: Path, name: str, dataset: h5py.Dataset, matlab: bool) -> Variable:
    def read(index: Index) -> np.ndarray:
        check_written(path, dataset)
        return dataset[index[::-1]].T if matlab else dataset[index]

    if matlab:  # it writes its Fortran order as C order with the axes reversed
        return Variable(name.replace("/", "."), dataset.shape[::-1], dataset.dtype, read)
    return Variable(name, dataset.shape, dataset.dtype, read)


def hdf5_variables(
    path: Path, found: dict[str, h5py.Dataset], *, matlab: bool, named: bool
) -> tuple[str, list[Variable]]:
    """The format's name, and the variables. `named`: the user says what the axes are."""
    matlab = matlab or any("MATLAB_class" in dataset.attrs for dataset in found.values())
    variables = {name: _variable(path, name, dataset, matlab) for name, dataset in found.items()}
    if matlab or named or "kspace" not in variables:
        return "MATLAB v7.3" if matlab else "HDF5", list(variables.values())
    kspace = variables["kspace"]
    rank = len(kspace.as_complex(path).shape)
    if rank == 3 and found.keys() & (_FASTMRI_KEYS - {"mask"}):
        raise InputError(f"{path} is a fastMRI scan of one coil; give the multi-coil one")
    # A bare file that is only named like fastMRI's must also be shaped like it.
    if rank == 4 and (found.keys() & _FASTMRI_KEYS or kspace.shape[1] <= min(kspace.shape[2:4])):
        variables["kspace"] = replace(kspace, axes=_FASTMRI_AXES)
        return "fastMRI", list(variables.values())
    return "HDF5", list(variables.values())
