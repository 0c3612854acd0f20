"""Calibrated weights."""

from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from .geometry import Geometry

Offsets = tuple[tuple[int, int], ...]


class _Reusable:
    """What weights can do, whichever pattern they are for."""

    def apply(
        self, kspace: np.ndarray, *, coil_axis: int = -1, axes: str | None = None
    ) -> np.ndarray:
        """Fill a frame or a series that is sampled like the scan of the calibration."""
        from .api import reconstruct

        assert isinstance(self, Weights | StencilWeights)
        return reconstruct(kspace, weights=self, coil_axis=coil_axis, axes=axes)

    def save(self, path: str | PathLike[str]) -> None:
        from .io.atomic import atomic_file
        from .io.weights_file import WeightsWriter

        assert isinstance(self, Weights | StencilWeights)
        with atomic_file(path) as file, WeightsWriter(file) as writer:
            writer.add(self)

    @staticmethod
    def load(path: str | PathLike[str], frame: int | None = None) -> "AnyWeights":
        """Read a weights file. That of a series holds a set for each `frame`."""
        from .io.weights_file import WeightsReader

        with WeightsReader(path) as reader:
            return reader.only() if frame is None else reader.read(frame)


@dataclass(frozen=True, eq=False)
class Weights(_Reusable):
    """The n by l `matrix` of a geometry, and the coil `compression` that precedes it, if any."""

    matrix: np.ndarray
    geometry: Geometry
    iterations: int | None = None
    compression: np.ndarray | None = None

    @property
    def coils(self) -> int:
        """The physical coils of a scan that these weights apply to."""
        return self.geometry.coils if self.compression is None else len(self.compression)


class Stencil(NamedTuple):
    """(readout, phase) offsets from a common anchor."""

    sources: Offsets
    targets: Offsets


@dataclass(frozen=True, eq=False)
class StencilWeights(_Reusable):
    """For uneven gaps and 2-D patterns: the solution of each stencil's system."""

    systems: dict[Stencil, Weights]
    kernel: tuple[int, int]
    source_coils: int
    compression: np.ndarray | None = None

    @property
    def coils(self) -> int:
        return self.source_coils if self.compression is None else len(self.compression)

    @property
    def target_coils(self) -> int:
        stencil, system = next(iter(self.systems.items()))
        return system.geometry.l // len(stencil.targets)

    @property
    def iterations(self) -> int | None:
        return max(system.iterations or 0 for system in self.systems.values()) or None


AnyWeights = Weights | StencilWeights
