"""The floating-point backend: the golden model."""

import math
from collections import deque
from typing import Any

import numpy as np

from .cgls import cgls
from .geometry import Geometry
from .projection import hardware_pattern, independent_matrix
from .settings import Settings
from .weights import Weights


class FloatBackend:
    name = "float"

    def calibrate(
        self,
        block: np.ndarray,
        geometry: Geometry,
        settings: Settings,
        start: Weights | None = None,
    ) -> Weights:
        S, T = geometry.calibration_matrices(block.astype(np.complex128))
        if settings.method == "grappa":
            return Weights(np.linalg.lstsq(S, T)[0], geometry)
        m = len(S)
        k = settings.sketch_rows(m, geometry.n)
        if settings.projection == "paper":
            projection = independent_matrix(settings.seed, m, k, math.sqrt(m))
        else:
            projection = hardware_pattern(settings.seed, m, k).matrix()
        iterates = cgls(
            projection @ S,
            projection @ T,
            settings.iteration_limit,
            reorthogonalise=settings.reorthogonalise,
            start=None if start is None else start.matrix,
        )
        return Weights(deque(iterates, 1)[0], geometry, settings.iteration_limit)

    def synthesise(self, lattice: np.ndarray, weights: Weights, gaps: np.ndarray) -> np.ndarray:
        geometry = weights.geometry
        matrix = weights.matrix.astype(lattice.dtype)
        columns = [
            column[gaps].reshape(-1, geometry.n) @ matrix
            for column in geometry.source_windows(lattice)
        ]
        return np.reshape(columns, (len(lattice), len(gaps), geometry.accel - 1, -1))

    def metrics(self) -> dict[str, Any]:
        return {}
