"""Applies the weights to a frame's windows, on the lanes that solved for them."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rpgrappa.fixed.formats import GUARD_BITS

from ..config import CoreConfig
from . import matrix_unit
from .lane_array import result_port
from .matrix_unit import Operation, command_shape
from .operand_loader import element_port
from .outbox import item_port
from .ram import READ_LATENCY
from .scaling import SHIFT_LATENCY, shift, shift_amount
from .weight_store import weight_port
from .words import assign, following, index_shape, limited, parts, rounded, stage, stages

# Cycles from an exact sum to its output word.
LATENCY = READ_LATENCY + 2 + SHIFT_LATENCY + 2


def in_flight(config: CoreConfig) -> int:
    """Samples that may still come after `hold`."""
    return (matrix_unit.latency(config) + LATENCY + 2) // config.chunks + 2


class Synthesiser(wiring.Component):
    """After `start`, copies the weights into the lanes, then lets windows in (`installed`).

    A window takes l·chunks cycles and gives l samples. `busy` falls with the last sample of
    `readout` columns of `gaps` windows each.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                **dict.fromkeys(("start", "room", "waiting", "empty"), In(1)),
                **dict.fromkeys(("busy", "claim", "installed", "saturated"), Out(1)),
                "readout": In(range(config.readout + 1)),
                "gaps": In(range(config.lattice_lines + 2)),
                "weights": Out(weight_port(config)),
                "operand": Out(element_port(config)),
                "command": Out(stream.Signature(command_shape(config))),
                "result": In(result_port(config)),
                "o": Out(item_port(config)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, config, geometry = Module(), self.config, self.config.geometry
        address, index = self.weights.read.address, Signal(index_shape(geometry.n))
        column = Signal(index_shape(geometry.l))
        with m.FSM() as fsm:
            with m.State("IDLE"):
                m.d.sync += address.eq(0)
                with m.If(self.start):
                    m.next = "CLAIM"
            with m.State("CLAIM"):
                with m.If(self.room):
                    m.d.comb += self.claim.eq(1)
                    m.next = "COPY"
            with m.State("COPY"):
                m.d.sync += [address.eq(address + 1), index.eq(following(index, geometry.n))]
                with m.If(index == geometry.n - 1):
                    m.d.sync += column.eq(following(column, geometry.l))
                    m.next = "CLAIM"
                    with m.If(column == geometry.l - 1):
                        m.next = "SETTLE"
            with m.State("SETTLE"):
                with m.If(self.empty):
                    m.d.sync += self.installed.eq(1)
                    m.next = "APPLY"
            with m.State("APPLY"):
                with m.If(self.o.valid & self.o.item.last):
                    m.d.sync += self.installed.eq(0)
                    m.next = "IDLE"
        m.d.sync += self.busy.eq(self.start | ~fsm.ongoing("IDLE"))

        command, store_at = self.command.payload, Signal.like(self.command.payload.address)
        with m.If(self.start | self.installed):
            m.d.sync += store_at.eq(0)
        with m.Elif(self.command.valid & self.command.ready):
            m.d.sync += store_at.eq(store_at + config.chunks)
        m.d.comb += [
            self.operand.valid.eq(
                stage(m, "copied", fsm.ongoing("COPY"), READ_LATENCY, reset=True)
            ),
            *assign(self.operand.data, parts(self.weights.read.data)),
            self.command.valid.eq(self.waiting & self.busy),
            command.operation.eq(Mux(self.installed, Operation.DOT, Operation.STORE)),
            command.address.eq(store_at),
            command.rows.eq(Mux(self.installed, geometry.l, 1)),
        ]
        self._scale(m, self.result.valid & self.installed)
        return m

    def _scale(self, m: Module, valid: Value) -> None:
        config, bits, l = self.config, self.config.precision, self.config.geometry.l
        column = self.weights.read_column.address
        gaps_left, columns_left = Signal.like(self.gaps), Signal.like(self.readout)
        with m.If(self.start):
            m.d.sync += [gaps_left.eq(self.gaps), columns_left.eq(self.readout)]
        with m.If(valid):
            m.d.sync += column.eq(following(column, l))
            with m.If(column == l - 1):
                m.d.sync += gaps_left.eq(gaps_left - 1)
                with m.If(gaps_left == 1):
                    m.d.sync += [gaps_left.eq(self.gaps), columns_left.eq(columns_left - 1)]
        last = (column == l - 1) & (gaps_left == 1) & (columns_left == 1)

        reach = bits.output + GUARD_BITS
        offset = bits.exponent("output") - GUARD_BITS - bits.exponent("input") + reach
        amount = stage(m, "amount", offset - self.weights.read_column.data.exponent)
        amount = shift_amount(m, "shift", amount, config.sum_bits, reach)
        sums = stages(m, "sum", parts(self.result.sum), READ_LATENCY + 2)
        width = config.sum_bits + reach
        aligned = [shift(m, f"aligned_{i}", sums[i], amount, reach, width) for i in range(2)]
        words = stages(m, "rounded", [rounded(p, GUARD_BITS, bits.rounding) for p in aligned])
        (re, re_over), (im, im_over) = (limited(w, bits.output, bits.overflow) for w in words)
        m.d.comb += [
            self.o.valid.eq(stage(m, "scaled", valid, LATENCY, reset=True)),
            *assign(self.o.item.data, stages(m, "word", [re, im])),
            self.o.item.last.eq(stage(m, "last", last, LATENCY)),
            self.saturated.eq(self.o.valid & stage(m, "overflow", re_over | im_over)),
        ]
