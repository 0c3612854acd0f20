"""Counting complex multiplications and memory as a method runs."""

import math
from dataclasses import dataclass

import numpy as np

WORD_BYTES = 8  # one single-precision complex number, whatever type the model computes in


@dataclass
class Cost:
    """Factorisations and FFTs are charged their textbook leading terms."""

    multiplications: int = 0
    memory_bytes: int = 0

    def add(self, count: float) -> None:
        self.multiplications += round(count)

    def hold(self, *words: int) -> None:
        """These many words are live at once, besides the frame itself."""
        self.memory_bytes = max(self.memory_bytes, WORD_BYTES * int(sum(words)))

    def product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        result = a @ b
        self.add(result.size * a.shape[-1])
        return result

    def gram(self, a: np.ndarray) -> np.ndarray:
        """AᴴA, of which one triangle is charged."""
        self.add(a.size * (a.shape[-1] + 1) / 2)
        return a.conj().mT @ a

    def solve(self, n: int, targets: int, systems: int = 1) -> None:
        """Cholesky's factorisation, and two triangular solves for each target."""
        self.add(systems * (n**3 / 6 + n * n * targets))

    def eigen(self, n: int, *, vectors: bool) -> None:
        """Of a Hermitian matrix: the reduction to tridiagonal form, and the way back."""
        self.add(n**3 * (5 / 3 if vectors else 2 / 3))

    def fft(self, size: int, points: int) -> None:
        """`size` samples in all, in transforms of `points` each."""
        self.add(size * math.log2(points) / 2)
