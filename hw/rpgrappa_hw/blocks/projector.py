"""Adds each calibration window, with its sign, to its row of the sketch."""

from amaranth import Module, Mux, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import CoreConfig
from .matrix_unit import Operation, command_shape
from .pattern import PatternGenerator
from .ram import READ_LATENCY, Ram, read_port
from .window_former import target_port
from .words import assign, complex_shape, gated, limited, parts, stage, stages, times

# Cycles from a target's arrival until the solver may ask for it.
LATENCY = READ_LATENCY + 4


def target_depth(config: CoreConfig) -> int:
    return config.geometry.l * config.rows


class Projector(wiring.Component):
    """`start` clears the sketch; once `ready`, windows may follow.

    The sources are already in the lanes when a window's first target arrives: it sends the
    command that adds them. The targets' sketch is kept here, column by column, and is open to
    `read` while `active` is low. With `held_out`, every second window goes to the held-out rows.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        word = complex_shape(config.precision.sketch)
        super().__init__(
            {
                **dict.fromkeys(("start", "active", "held_out", "lanes_idle"), In(1)),
                "seed": In(32),
                "ready": Out(1),
                "targets": In(target_port(config)),
                "command": Out(stream.Signature(command_shape(config))),
                "read": In(read_port(word, target_depth(config))),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, config, bits = Module(), self.config, self.config.precision
        m.submodules.pattern = pattern = ResetInserter(self.start)(PatternGenerator(config.k))
        m.submodules.sketch = sketch = Ram(complex_shape(bits.sketch), target_depth(config))
        choice, command = pattern.o.payload, self.command.payload
        address = Signal.like(sketch.read.address)
        second, negative, clearing = Signal(), Signal(), Signal()
        row = stage(m, "row", Mux(second, choice.held_out_row + config.k, choice.row))
        row_address = stage(m, "row_address", times(row, config.chunks))
        begins = self.targets.valid & self.targets.first
        m.d.comb += pattern.seed.eq(self.seed)
        m.d.sync += pattern.o.ready.eq(begins & (second | ~self.held_out))

        with m.If(self.command.ready):
            m.d.sync += self.command.valid.eq(0)
        with m.If(self.start):
            m.d.sync += [
                clearing.eq(1),
                address.eq(0),
                self.command.valid.eq(1),
                command.operation.eq(Operation.CLEAR),
                command.address.eq(0),
                command.rows.eq(config.rows),
            ]
        with m.Elif(clearing):
            m.d.sync += [address.eq(address + 1), clearing.eq(address != target_depth(config) - 1)]
        with m.Elif(begins):
            subtracts = Mux(second, choice.held_out_negative, choice.negative)
            m.d.sync += [
                second.eq(self.held_out & ~second),
                negative.eq(subtracts),
                address.eq(row),
                self.command.valid.eq(1),
                command.operation.eq(Mux(subtracts, Operation.SUBTRACT, Operation.ADD)),
                command.address.eq(row_address),
                command.rows.eq(1),
            ]
        with m.Else():
            m.d.sync += address.eq(address + config.rows)

        lanes_clear = Signal()
        with m.If(~self.command.valid & self.lanes_idle):
            m.d.sync += lanes_clear.eq(1)
        m.d.sync += self.ready.eq(lanes_clear & ~clearing & pattern.o.valid)
        with m.If(self.start):
            m.d.sync += [lanes_clear.eq(0), self.ready.eq(0)]

        arrived = stage(m, "arrived", self.targets.valid, reset=True)
        old = [
            gated(~stage(m, f"wipe_{i}", clearing, READ_LATENCY), sketch.read.data[i])
            for i in range(2)
        ]
        samples = [gated(self.targets.valid, part) for part in parts(self.targets.data)]
        samples = stages(m, "sample", samples)
        added = stages(m, "added", [Mux(negative, -s, s) for s in samples], READ_LATENCY)
        sums = stages(m, "sum", [old[i] + added[i] for i in range(2)])
        words, overflow = limited(sums, bits.sketch, bits.overflow)
        writes = stage(m, "writes", arrived | clearing, READ_LATENCY + 1, reset=True)
        m.d.sync += self.saturated.eq(writes & overflow)
        m.d.comb += [
            sketch.read.address.eq(Mux(self.active, address, self.read.address)),
            self.read.data.eq(sketch.read.data),
            sketch.write.enable.eq(writes),
            sketch.write.address.eq(stage(m, "write_at", address, READ_LATENCY + 1)),
            *assign(sketch.write.data, words),
        ]
        return m
