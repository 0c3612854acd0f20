"""Conjugate gradients for least squares, on all right-hand sides at once."""

from collections.abc import Iterator

import numpy as np


def _energy(vectors: np.ndarray) -> np.ndarray:
    return np.vecdot(vectors, vectors).real[:, None]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def cgls(
    S: np.ndarray,
    T: np.ndarray,
    iterations: int,
    *,
    reorthogonalise: bool = True,
    start: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """Yield the n by l iterates for min ‖S·W − T‖. Vectors are rows, one a right-hand side."""
    S_conj = S.conj()
    x = np.zeros((T.shape[1], S.shape[1]), S.dtype) if start is None else start.T.astype(S.dtype)
    r = T.T - x @ S.T
    basis = np.empty((len(x), iterations if reorthogonalise else 0, S.shape[1]), S.dtype)
    p = np.zeros_like(x)
    gamma = np.zeros_like(_energy(x))
    for i in range(iterations):
        s = r @ S_conj
        if reorthogonalise:
            before = _energy(s)
            h = np.matvec(basis[:, :i], s.conj()).conj()
            s -= (h[:, None] @ basis[:, :i])[:, 0]
            # What is left of a gradient that lay within the earlier ones is rounding noise.
            s *= _energy(s) > np.finfo(S.dtype).eps * before
        gamma, previous = _energy(s), gamma
        if reorthogonalise:
            basis[:, i] = s * np.sqrt(_ratio(np.ones_like(gamma), gamma))
        p = s + _ratio(gamma, previous) * p
        q = p @ S.T
        alpha = _ratio(gamma, _energy(q))
        x = x + alpha * p
        r = r - alpha * q
        yield x.T
