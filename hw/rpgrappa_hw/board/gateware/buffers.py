"""The rings of bytes that let a frame be thrown away, or sent again."""

from amaranth import Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...blocks.ram import READ_LATENCY, Ram
from ...blocks.words import stage
from ..wire import BUFFER_BYTES, POSITIONS

POSITION = range(POSITIONS)


def _is_full(m: Module, written: Value, freed: Value) -> Value:
    return stage(m, "full", written == freed ^ BUFFER_BYTES, reset=True)


class Inbound(wiring.Component):
    """Bytes reach `o` only after `commit`; `discard` forgets those since the last one.

    If they did not all fit, `commit` does nothing. They come 2 or more cycles apart.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "discard": In(1),
                "commit": In(1),
                "o": Out(stream.Signature(8)),
                "committed": Out(POSITION),
                "taken": Out(POSITION),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = Ram(8, BUFFER_BYTES)
        written, overflowed = Signal(POSITION), Signal()
        full = _is_full(m, written, self.taken)
        m.d.comb += [
            ram.write.enable.eq(self.i.valid & ~full),
            ram.write.address.eq(written),
            ram.write.data.eq(self.i.payload),
            ram.read.address.eq(self.taken),
            self.o.payload.eq(ram.read.data),
        ]
        with m.If(self.discard):
            m.d.sync += [written.eq(self.committed), overflowed.eq(0)]
        with m.Elif(self.i.valid & full):
            m.d.sync += overflowed.eq(1)
        with m.Elif(self.i.valid):
            m.d.sync += written.eq(written + 1)
        with m.If(self.commit & ~overflowed):
            m.d.sync += self.committed.eq(written)

        fetching = Signal(READ_LATENCY)
        m.d.sync += fetching.eq(fetching << 1 | (self.taken != self.committed))
        m.d.comb += self.o.valid.eq(fetching[-1])
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += [self.taken.eq(self.taken + 1), fetching.eq(0)]
        return m


class Outbound(wiring.Component):
    """`seek` frees the bytes before `position`, and has `o` start again from there.

    `o` has a byte READ_LATENCY cycles after the last, unless it is `empty` by then.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8)),
                "seek": In(1),
                "position": In(POSITION),
                "o": Out(stream.Signature(8)),
                "empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = Ram(8, BUFFER_BYTES)
        written, freed, cursor = (Signal(POSITION, name=n) for n in ("written", "freed", "cursor"))
        writes = self.i.valid & self.i.ready
        settling = stage(m, "settling", writes, reset=True)
        m.d.comb += [
            self.i.ready.eq(~_is_full(m, written, freed) & ~settling),
            ram.write.enable.eq(writes),
            ram.write.address.eq(written),
            ram.write.data.eq(self.i.payload),
            ram.read.address.eq(cursor),
            self.o.payload.eq(ram.read.data),
        ]
        with m.If(writes):
            m.d.sync += written.eq(written + 1)

        fetching = Signal(READ_LATENCY)
        m.d.sync += [
            fetching.eq(fetching << 1 | (cursor != written)),
            self.empty.eq(cursor == written),
        ]
        m.d.comb += self.o.valid.eq(fetching[-1])
        with m.If(self.seek):
            m.d.sync += [freed.eq(self.position), cursor.eq(self.position), fetching.eq(0)]
        with m.Elif(self.o.valid & self.o.ready):
            m.d.sync += [cursor.eq(cursor + 1), fetching.eq(0)]
        return m
