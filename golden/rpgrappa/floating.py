"""The floating-point backend: the golden model.

It works in the precision of its input, except where single precision is not enough: the direct
solutions square the condition number, and CGLS without reorthogonalisation falls behind.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from .cgls import cgls
from .direct import normal_equations, solve_normal
from .geometry import Geometry
from .hgd import hgd
from .settings import Settings
from .sketch import System, held_out_sketch, sketch
from .stopping import best_so_far
from .synthesis import synthesise
from .threads import serial_blas
from .weights import Weights

# Multiplications in a product that is too small for BLAS threads to pay.
_SMALL_PRODUCT = 2_000_000


def normalised(block: np.ndarray) -> np.ndarray:
    """`block` times the power of two that brings its peak near 1. The weights do not change.

    CGLS takes sixth powers of the samples, which in scanner units would leave float32's range.
    """
    block = np.array(block, np.result_type(block, np.complex64), order="C")
    parts = block.view(block.real.dtype)
    exponent = math.frexp(max(parts.max(), -parts.min()))[1]
    half = exponent // 2  # in two steps, because the whole factor may not fit the type
    parts *= 2.0**-half
    parts *= 2.0 ** (half - exponent)
    return block


def equations(block: np.ndarray, geometry: Geometry, settings: Settings) -> System:
    """The S and T that the method's solver sees."""
    if settings.projected:
        return sketch(block, geometry, settings)
    return geometry.calibration_matrices(block)


def _penalised(S: np.ndarray, T: np.ndarray, tikhonov: float) -> System:
    """Tikhonov's penalty as n more equations, √μ·W ≈ 0."""
    n = S.shape[1]
    penalty = math.sqrt(tikhonov * float(np.vdot(S, S).real) / n) * np.eye(n, dtype=S.dtype)
    return np.vstack([S, penalty]), np.pad(T, ((0, n), (0, 0)))


def iterates(
    block: np.ndarray, geometry: Geometry, settings: Settings, start: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """The n by l weights after each iteration of an iterative method."""
    block = normalised(block)
    if settings.tikhonov > 1 or (settings.solver == "cgls" and not settings.reorthogonalise):
        block = block.astype(np.complex128)
    S, T = equations(block, geometry, settings)
    if settings.tikhonov:
        S, T = _penalised(S, T, settings.tikhonov)
    limit = settings.iteration_limit
    if settings.solver == "hgd":
        steps = hgd(S, T, limit, start=start)
    else:
        steps = cgls(S, T, limit, reorthogonalise=settings.reorthogonalise, start=start)
    if not settings.auto:
        return steps
    held_out = held_out_sketch(block, geometry, settings.seed)
    return best_so_far(steps, *held_out, settings.patience, start)


def _solve_directly(block: np.ndarray, geometry: Geometry, settings: Settings) -> np.ndarray:
    block = normalised(block)
    if not settings.projected:
        return solve_normal(*normal_equations(block, geometry), settings.tikhonov)
    S, T = (matrix.astype(np.complex128) for matrix in sketch(block, geometry, settings))
    S_adjoint = S.conj().T
    return solve_normal(S_adjoint @ S, S_adjoint @ T, settings.tikhonov)


class FloatBackend:
    name = "float"

    def calibrate(
        self,
        block: np.ndarray,
        geometry: Geometry,
        settings: Settings,
        start: Weights | None = None,
    ) -> Weights:
        if not settings.iterative:
            return Weights(_solve_directly(block, geometry, settings), geometry)
        k = settings.sketch_rows(geometry.windows(*block.shape[:2]), geometry.n)
        with serial_blas() if k * geometry.n * geometry.l < _SMALL_PRODUCT else nullcontext():
            steps = iterates(block, geometry, settings, None if start is None else start.matrix)
            count, matrix = deque(enumerate(steps, 1), 1)[0]
        return Weights(matrix.astype(np.complex128), geometry, count)

    def synthesise(self, lattice: np.ndarray, weights: Weights, gaps: np.ndarray) -> np.ndarray:
        return synthesise(lattice, weights.matrix, weights.geometry, gaps)

    def metrics(self) -> dict[str, Any]:
        return {}
