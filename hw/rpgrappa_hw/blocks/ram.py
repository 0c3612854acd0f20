"""Block RAM with registers on both sides, so that it may lie anywhere on the die."""

from amaranth import Module, Shape
from amaranth.hdl import ShapeLike
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from .words import index_shape, stage

READ_LATENCY = 3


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
        m.submodules.words = words = memory(self.width, self.depth)
        read, write = words.read_port(), words.write_port()
        m.d.comb += [
            write.en.eq(stage(m, "enable", self.write.enable)),
            write.addr.eq(stage(m, "write_at", self.write.address)),
            write.data.eq(stage(m, "written", self.write.data)),
            read.addr.eq(stage(m, "read_at", self.read.address)),
            self.read.data.eq(stage(m, "fetched", read.data)),
        ]
        return m
