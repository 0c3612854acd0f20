"""Calibrated weights, and their file."""

from dataclasses import asdict, dataclass, fields
from os import PathLike

import numpy as np

from .errors import InputError
from .geometry import Geometry
from .io.atomic import atomic_file

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Weights:
    """The n by l `matrix` of a geometry, and the coil `compression` that precedes it, if any."""

    matrix: np.ndarray
    geometry: Geometry
    iterations: int | None = None
    compression: np.ndarray | None = None

    def apply(self, kspace: np.ndarray, *, coil_axis: int = -1) -> np.ndarray:
        """Fill the missing lines of one frame."""
        from .api import reconstruct

        return reconstruct(kspace, weights=self, coil_axis=coil_axis)

    def save(self, path: str | PathLike[str]) -> None:
        optional = {"iterations": self.iterations, "compression": self.compression}
        with atomic_file(path) as file:
            np.savez(
                file,
                version=FORMAT_VERSION,
                matrix=self.matrix,
                **asdict(self.geometry),
                **{name: value for name, value in optional.items() if value is not None},
            )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Weights":
        with np.load(path) as saved:
            if "version" not in saved or saved["version"] > FORMAT_VERSION:
                raise InputError(f"{path} is not a weights file that this release reads")
            geometry = Geometry(**{f.name: int(saved[f.name]) for f in fields(Geometry)})
            iterations = int(saved["iterations"]) if "iterations" in saved else None
            return cls(saved["matrix"], geometry, iterations, saved.get("compression"))
