"""A UART: eight data bits, no parity, one stop bit."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

PHASE_BITS = 16


def phase_step(cycles_per_bit: float) -> int:
    """A phase accumulator keeps the baud rate accurate at clocks that are no multiple of it."""
    return round(2**PHASE_BITS / cycles_per_bit)


def _bit_clock(m: Module, cycles_per_bit: float, running: Value, start: float) -> Value:
    """High once a bit, from `start` bits into the first."""
    phase = Signal(PHASE_BITS + 1)
    m.d.sync += phase.eq(phase[:-1] + phase_step(cycles_per_bit))
    with m.If(~running):
        m.d.sync += phase.eq(round(start * 2**PHASE_BITS))
    return phase[-1]


class Receiver(wiring.Component):
    """Samples each bit in its middle. A byte without its stop bit is dropped."""

    def __init__(self, cycles_per_bit: float) -> None:
        self.cycles_per_bit = cycles_per_bit
        super().__init__({"line": In(1, init=1), "o": Out(stream.Signature(8, always_ready=True))})

    def elaborate(self, platform: object) -> Module:
        m, level, running = Module(), Signal(init=1), Signal()
        m.submodules.synchroniser = FFSynchronizer(self.line, level, init=1)
        # Seeing the edge and raising the tick take a cycle each.
        tick = _bit_clock(m, self.cycles_per_bit, running, 0.5 + 1.5 / self.cycles_per_bit)
        bits_seen = Signal(range(10))
        m.d.sync += self.o.valid.eq(0)
        with m.If(~running):
            m.d.sync += [running.eq(~level), bits_seen.eq(0)]
        with m.Elif(tick):
            m.d.sync += bits_seen.eq(bits_seen + 1)
            with m.If(bits_seen == 9):
                m.d.sync += [running.eq(0), self.o.valid.eq(level)]
            with m.Elif((bits_seen == 0) & level):  # a glitch, not a start bit
                m.d.sync += running.eq(0)
            with m.Else():
                m.d.sync += self.o.payload.eq(Cat(self.o.payload[1:], level))
        return m


class Transmitter(wiring.Component):
    """Bytes that are ready in time follow each other with no gap."""

    def __init__(self, cycles_per_bit: float) -> None:
        self.cycles_per_bit = cycles_per_bit
        super().__init__({"i": In(stream.Signature(8)), "line": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tick = _bit_clock(m, self.cycles_per_bit, Value.cast(1), 0)
        bits, bits_left, sending = Signal(10), Signal(range(10)), Signal()
        m.d.comb += self.i.ready.eq(~sending)
        with m.If(~sending):
            m.d.sync += [
                bits.eq(Cat(0, self.i.payload, 1)),
                bits_left.eq(9),
                sending.eq(self.i.valid),
            ]
        with m.Elif(tick):
            m.d.sync += [
                Cat(self.line, bits).eq(bits),
                bits_left.eq(bits_left - 1),
                sending.eq(bits_left != 0),
            ]
        return m
