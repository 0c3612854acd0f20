"""Frames on the serial line: SLIP around bytes and their CRC-32."""

import struct

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from ...blocks.words import stage
from ..wire import CHECKSUM_BYTES, END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE, REQUEST_HEADER

REQUEST = data.StructLayout({"value": 32, "address": 8, "sequence": 8, "operation": 8})
# A frame is its bytes, then an item that `ends` it and carries none.
ITEM = data.StructLayout({"byte": 8, "ends": 1})


class FrameReceiver(wiring.Component):
    """A frame `begins`, fills `header`, passes on its `payload`, and is `good` if its CRC holds.

    A frame that overlaps `hold` is ignored, so `header` stays. Bytes come 4 or more cycles apart.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "hold": In(1),
                "begins": Out(1),
                "header": Out(REQUEST),
                "payload": Out(stream.Signature(8, always_ready=True)),
                "good": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, raw = Module(), self.i.payload
        m.submodules.crc = crc = CRC32_ETHERNET(8).create()
        escaped, byte = Signal(), Signal(8)
        ends = stage(m, "ends", self.i.valid & (raw == END), reset=True)
        arrives = stage(m, "arrives", self.i.valid & (raw != END) & (raw != ESCAPE), reset=True)
        with m.If(self.i.valid):
            m.d.sync += [
                escaped.eq(raw == ESCAPE),
                byte.eq(Mux(escaped, Mux(raw == ESCAPED_END, END, ESCAPE), raw)),
            ]
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(arrives), crc.start.eq(ends)]
        matches = stage(m, "matches", crc.match_detected)

        # Bytes are used four late, so the checksum is never taken for payload.
        newest = Signal(8 * CHECKSUM_BYTES, reset_less=True)
        seen = Signal(CHECKSUM_BYTES + struct.calcsize(REQUEST_HEADER))  # a thermometer code
        ignored, header = Signal(), self.header.as_value()
        m.d.sync += [self.begins.eq(0), self.payload.valid.eq(0), self.good.eq(0)]
        with m.If(ends):
            m.d.sync += [self.good.eq(seen[-1] & matches & ~ignored), seen.eq(0), ignored.eq(0)]
        with m.Elif(arrives & (self.hold | ignored)):
            m.d.sync += ignored.eq(1)
        with m.Elif(arrives):
            m.d.sync += [
                Cat(newest, self.payload.payload).eq(Cat(byte, newest)),
                seen.eq(Cat(1, seen)),
                self.begins.eq(~seen[0]),
                self.payload.valid.eq(seen[-1]),
            ]
            with m.If(~seen[-1]):
                m.d.sync += header.eq(Cat(newest[-8:], header))
        return m


class FrameSender(wiring.Component):
    """Adds the checksum, the escapes and the end mark."""

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(ITEM)),
                "o": Out(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ETHERNET(8).create()
        byte, closing = Signal(8), Signal()
        checksum, bytes_left = Signal(8 * CHECKSUM_BYTES), Signal(range(CHECKSUM_BYTES + 1))
        is_end = stage(m, "is_end", byte == END)
        special = stage(m, "special", (byte == END) | (byte == ESCAPE))
        m.d.comb += crc.data.eq(byte)
        m.d.sync += [crc.valid.eq(0), crc.start.eq(0)]
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def send(value: object, then: str) -> None:
            with m.If(~self.o.valid):
                m.d.sync += [self.o.payload.eq(value), self.o.valid.eq(1)]
                m.next = then

        with m.FSM():
            with m.State("TAKE"):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += [
                    byte.eq(self.i.payload.byte),
                    checksum.eq(crc.crc),
                    bytes_left.eq(CHECKSUM_BYTES),
                ]
                with m.If(self.i.valid & self.i.payload.ends):
                    m.d.sync += [closing.eq(1), crc.start.eq(1)]
                    m.next = "NEXT"
                with m.Elif(self.i.valid):
                    m.d.sync += crc.valid.eq(1)
                    m.next = "CLASSIFY"
            with m.State("CLASSIFY"):
                m.next = "BYTE"
            with m.State("BYTE"):
                with m.If(special):
                    send(ESCAPE, "ESCAPED")
                with m.Else():
                    send(byte, "NEXT")
            with m.State("ESCAPED"):
                send(Mux(is_end, ESCAPED_END, ESCAPED_ESCAPE), "NEXT")
            with m.State("NEXT"):
                m.d.sync += [Cat(byte, checksum).eq(checksum), bytes_left.eq(bytes_left - 1)]
                with m.If(~closing):
                    m.next = "TAKE"
                with m.Elif(bytes_left == 0):
                    m.next = "END"
                with m.Else():
                    m.next = "CLASSIFY"
            with m.State("END"):
                m.d.sync += closing.eq(0)
                send(END, "TAKE")
        return m
