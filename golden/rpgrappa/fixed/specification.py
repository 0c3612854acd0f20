"""The arithmetic in fxpmath: slow, and the definition that the NumPy form is held equal to."""

import numpy as np
from fxpmath import Fxp

_ROUNDING = {"nearest": "nearest_posinf", "even": "around", "floor": "floor", "zero": "trunc"}


def _words(values: np.ndarray) -> Fxp:
    words = np.asarray(values).astype(np.int64)
    bits = int(np.abs(words).max(initial=1)).bit_length() + 1
    return Fxp(words, signed=True, n_word=bits, n_frac=0, raw=True)


def _raw(value: Fxp) -> np.ndarray:
    return np.asarray(value.val).astype(np.int64)


class FxpArithmetic:
    def round(self, values: np.ndarray, rounding: str) -> np.ndarray:
        return _raw(Fxp(values, signed=True, n_word=53, n_frac=0, rounding=_ROUNDING[rounding]))

    def limit(self, words: np.ndarray, bits: int, overflow: str) -> np.ndarray:
        return _raw(Fxp(words, signed=True, n_word=bits, n_frac=0, overflow=overflow, raw=True))

    def multiply(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _raw(_words(a) * _words(b))

    def divide(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _raw(_words(a) // _words(b))

    def matmul(self, a: np.ndarray, b: np.ndarray, bits: int) -> np.ndarray:
        # Parts stay apart: fxpmath keeps complex values in floating point.
        def product(left: np.ndarray, right: np.ndarray) -> Fxp:
            return (_words(left[..., None]) * _words(right[..., None, :, :])).sum(axis=-2)

        real = product(a.real, b.real) - product(a.imag, b.imag)
        imag = product(a.real, b.imag) + product(a.imag, b.real)
        return np.stack([_raw(real), _raw(imag)], axis=-1)
