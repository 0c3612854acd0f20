"""Block RAM with registers on both sides, so that it may lie anywhere on the die."""

import math

from amaranth import Array, Module, Shape
from amaranth.hdl import ShapeLike
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from .words import index_shape, stage

READ_LATENCY = 3
# The (depth, width) shapes of an 18 kbit block RAM, deepest first.
_BLOCK_SHAPES = ((16384, 1), (8192, 2), (4096, 4), (2048, 9), (1024, 18), (512, 36))
_MAX_BANKS = 4


def tiling(depth: int, width: int) -> tuple[int, int]:
    """The fewest block RAMs that hold a memory, and the depth of each."""
    tilings = [(math.ceil(depth / d) * math.ceil(width / w), d) for d, w in _BLOCK_SHAPES]
    return min(tilings, key=lambda option: option[0])


def memory(shape: ShapeLike, depth: int) -> Memory:
    """No block uses a word that is read while it is written, so synthesis need add no bypass."""
    return Memory(shape=shape, depth=max(depth, 2), init=[], attrs={"no_rw_check": 1})


def read_port(shape: ShapeLike, depth: int) -> wiring.Signature:
    return wiring.Signature({"address": Out(index_shape(depth)), "data": In(shape)})


def write_port(shape: ShapeLike, depth: int) -> wiring.Signature:
    return wiring.Signature(
        {"enable": Out(1), "address": Out(index_shape(depth)), "data": Out(shape)}
    )


class Ram(wiring.Component):
    """Data follows its address by `READ_LATENCY`; a write shows to a read asked a cycle later."""

    def __init__(self, shape: ShapeLike, depth: int) -> None:
        self.width, self.depth = Shape.cast(shape).width, depth
        super().__init__(
            {"read": In(read_port(shape, depth)), "write": In(write_port(shape, depth))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        enable, write_at, written = (
            stage(m, f"write_{name}", getattr(self.write, name))
            for name in ("enable", "address", "data")
        )
        read_at = stage(m, "read_at", self.read.address)
        # A block's output is slow, so each bank has its register before the choice among them.
        size = max(tiling(self.depth, self.width)[1], (1 << len(read_at)) // _MAX_BANKS)
        low, fetched = size.bit_length() - 1, []
        for index, first in enumerate(range(0, self.depth, size)):
            bank = memory(self.width, min(size, self.depth - first))
            m.submodules[f"bank_{index}"] = bank
            read, write = bank.read_port(), bank.write_port()
            m.d.comb += [
                write.en.eq(enable & (write_at[low:] == index) if self.depth > size else enable),
                write.addr.eq(write_at),
                write.data.eq(written),
                read.addr.eq(read_at),
            ]
            fetched.append(stage(m, f"fetched_{index}", read.data))
        m.d.comb += self.read.data.eq(
            Array(fetched)[stage(m, "bank", read_at[low:], 2)] if self.depth > size else fetched[0]
        )
        return m
