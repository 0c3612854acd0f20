from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpgrappa.fixed.datapath import Datapath
from rpgrappa.fixed.formats import Block, Scalar
from rpgrappa.fixed.precision import CHOICES, Precision
from rpgrappa.projection import Pattern

quick = settings(max_examples=200, deadline=None, derandomize=True, database=None)
words = st.integers(1, 23).flatmap(
    lambda bits: st.lists(
        st.sampled_from([-(2**bits), 2**bits - 1]) | st.integers(-(2**bits), 2**bits - 1),
        min_size=4,
        max_size=4,
    )
)
blocks = st.builds(
    lambda w, e: Block(np.reshape(w, (1, 2, 2)), np.array([e])), words, st.integers(-30, 30)
)
mantissas = st.sampled_from([2**16, 2**17 - 1]) | st.integers(2**16, 2**17 - 1)


def scalar(mantissa, exponent):
    return Scalar(np.array([mantissa]), np.array([exponent]))


@quick
@given(blocks, mantissas, blocks, st.integers(6, 24), st.sampled_from(CHOICES["rounding"]))
def test_a_combination_fits_its_word_and_is_off_by_about_its_last_bit(u, c, v, bits, rounding):
    path = Datapath(Precision(residual=bits, rounding=rounding))
    result = path.combine("residual", u, scalar(-c, -17), v)
    assert -(2 ** (bits - 1)) <= result.words.min() <= result.words.max() < 2 ** (bits - 1)
    error = (result.values() - (u.values() - c * 2.0**-17 * v.values())).view(float)
    assert (
        np.abs(error).max()
        <= (0.625 if rounding in ("nearest", "even") else 1.125) * 2.0**result.exponent
    )


@quick
@given(mantissas, mantissas)
def test_a_quotient_is_normalised_and_rounded_down(a, b):
    quotient = Datapath(Precision()).divide(scalar(a, 3), scalar(b, 1))
    mantissa, step = int(quotient.mantissa[0]), Fraction(2) ** int(quotient.exponent[0])
    assert mantissa.bit_length() == 17
    assert mantissa * step <= Fraction(4 * a, b) < (mantissa + 1) * step


@pytest.mark.parametrize(("overflow", "expected"), [("saturate", 31 - 20), ("wrap", 20)])
def test_each_addition_that_overflows_is_counted(overflow, expected):
    path = Datapath(Precision(sketch=6, overflow=overflow))
    rows = np.tile([20, 1], (3, 1, 1))
    sketch = path.project(rows, Pattern(1, np.zeros(3, int), np.array([1, 1, -1])))
    assert sketch.tolist() == [[[expected, 1]]]
    assert path.saturations["sketch"] == (1 if overflow == "saturate" else 2)


@quick
@given(blocks)
def test_weights_that_fit_pass_unchanged(block):
    path = Datapath(Precision())
    weights = path.combine("weights", block).values()
    np.testing.assert_array_equal(path.quantise_weights(weights.T).values(), weights)
