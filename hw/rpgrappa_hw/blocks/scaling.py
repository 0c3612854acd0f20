"""Block floating point's two needs: how many bits a vector uses, and shifts by any amount."""

from amaranth import Module, Mux, Signal, Value

from .words import any_of, bit_length, gated, stage

TOP_LATENCY = 3
SHIFT_LATENCY = 2
_FINE_BITS = 3


def measure_top(m: Module, values: list[Value], valid: Value, last: Value) -> Value:
    """`Block.top` of the values since the previous `last`, `TOP_LATENCY` cycles after this one.

    The leading bit of a maximum is that of an OR, so no comparator is needed.
    """

    def spread(value: Value) -> Value:
        size = Mux(value[-1], ~value[:-1], value[:-1])
        return size | (size & size << 1 & size << 2 & size << 3)[: len(size)].shift_left(1)

    used = stage(m, "used", gated(valid, any_of(map(spread, values))))
    seen = Signal(len(used))
    m.d.sync += seen.eq(gated(~stage(m, "measured", last, 2), seen) | used)
    return stage(m, "top", bit_length(seen))


def shift_amount(m: Module, name: str, amount: Value, value_bits: int, headroom: int) -> Value:
    """An amount for `shift`, a cycle later: offset by `headroom` and held to what can matter."""
    most = value_bits + headroom
    clamped = Mux(amount < 0, 0, Mux(amount > most, most, amount))
    return stage(m, name, clamped[: most.bit_length()])


def shift(m: Module, name: str, value: Value, amount: Value, headroom: int, bits: int) -> Value:
    """The low `bits` of floor(value · 2**(headroom − amount)), `SHIFT_LATENCY` cycles later."""

    def low(word: Value, width: int) -> Value:
        return word[:width].as_signed() if len(word) > width else word

    coarse = value.shift_left(headroom) >> amount[_FINE_BITS:].shift_left(_FINE_BITS)
    coarse = stage(m, f"{name}_coarse", low(coarse, bits + 2**_FINE_BITS - 1))
    return stage(m, name, low(coarse >> stage(m, f"{name}_fine", amount[:_FINE_BITS]), bits))
