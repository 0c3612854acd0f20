"""Turns a stream of readout columns into kernel windows."""

from amaranth import Array, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import CoreConfig
from .framer import word_shape
from .operand_loader import window_port
from .ram import READ_LATENCY, Ram
from .words import (
    assign,
    complex_shape,
    following,
    gated,
    index_shape,
    limited,
    parts,
    rounded,
    stage,
    stages,
    times,
    track_level,
)

# Two windows may add to one sketch row; the first must be written back before the second is read.
MIN_CALIBRATION_PERIOD = 6
# Cycles from a window's claim to its first words.
LATENCY = 3 + READ_LATENCY


def most_lines(config: CoreConfig) -> int:
    return max(config.calibration_lines, config.lattice_lines)


def column_words(config: CoreConfig) -> int:
    """Words that one readout column takes in each bank."""
    return most_lines(config) * config.geometry.coils // config.bus_words


def period(config: CoreConfig, *, calibration: bool) -> int:
    """The fewest cycles from one window to the next."""
    sources = config.geometry.n // config.bus_words + 2
    return max(sources + config.geometry.l, MIN_CALIBRATION_PERIOD) if calibration else sources


def scan_shape(config: CoreConfig) -> data.StructLayout:
    """Windows are formed at positions `first` to `end` of every column, less those skipped."""
    positions = ("lines", "first", "end", "skip_first", "skip_end")
    return data.StructLayout(
        {
            "calibration": 1,
            "twice": 1,
            "readout": range(config.readout + 1),
            **dict.fromkeys(positions, range(most_lines(config) + 2)),
        }
    )


def target_port(config: CoreConfig) -> wiring.Signature:
    return wiring.Signature(
        {"valid": Out(1), "first": Out(1), "data": Out(complex_shape(config.sample_bits))}
    )


class WindowFormer(wiring.Component):
    """Holds one column more than the kernel is wide, so input overlaps output.

    When there is `room` it raises `claim` and sends a window's sources, `bus_words` a cycle.
    In calibration the samples are rounded to the sketch's format and each window's targets
    follow, one a cycle; in a frame, windows reach past the edges and read zeros there.
    `scan` must be steady from two cycles before `start` until `busy` falls.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                "scan": In(scan_shape(config)),
                "start": In(1),
                "busy": Out(1),
                "samples": In(stream.Signature(word_shape(config))),
                "room": In(1),
                "claim": Out(1),
                "sources": Out(window_port(config)),
                "targets": Out(target_port(config)),
                "saturated": Out(1),
            }
        )
        self._ring = config.geometry.points + 1
        self._filled = Signal(self._ring, name="filled")
        self._blank = Signal(self._ring, name="blank")

    def elaborate(self, platform: object) -> Module:
        m, config = Module(), self.config
        banks = []
        for index in range(config.bus_words):
            bank = Ram(complex_shape(config.sample_bits), self._ring * column_words(config))
            m.submodules[f"bank_{index}"] = bank
            banks.append(bank)
        added, dropped = self._write(m, banks), self._read(m, banks)
        track_level(m, self._filled, added, dropped)
        with m.If(self.start):
            m.d.sync += self._filled.eq(0)
        return m

    def _write(self, m: Module, banks: list[Ram]) -> Value:
        config, geometry, word = self.config, self.config.geometry, self.samples.payload
        column, bank = Signal(index_shape(self._ring)), Signal(index_shape(len(banks)))
        offset = Signal(index_shape(column_words(config)))
        blanks_left, receiving = Signal(index_shape(geometry.points)), Signal()
        added, free = Signal(), ~self._filled[-1]
        m.d.comb += self.samples.ready.eq(receiving & free & (blanks_left == 0))
        taken = self.samples.valid & self.samples.ready

        with m.If(free & (blanks_left != 0)):
            m.d.comb += added.eq(1)
            m.d.sync += blanks_left.eq(blanks_left - 1)
        with m.If(taken):
            m.d.sync += [
                bank.eq(following(bank, len(banks))),
                offset.eq(offset + (bank == len(banks) - 1)),
            ]
            with m.If(word.ends_column):
                m.d.comb += added.eq(1)
                m.d.sync += offset.eq(0)
            with m.If(word.last):
                after = geometry.points - 1 - geometry.anchor_point
                m.d.sync += [receiving.eq(0), blanks_left.eq(Mux(self.scan.calibration, 0, after))]
        with m.If(added):
            m.d.sync += [
                self._blank.bit_select(column, 1).eq(blanks_left != 0),
                column.eq(following(column, self._ring)),
            ]
        with m.If(self.start):
            before = Mux(self.scan.calibration, 0, geometry.anchor_point)
            m.d.sync += [receiving.eq(1), column.eq(0), blanks_left.eq(before)]

        bits = config.precision
        samples = [part[: bits.input].as_signed() for part in parts(word.data)]
        drop = bits.exponent("sketch") - bits.exponent("input")
        scaled = stages(m, "scaled", [rounded(part, drop, bits.rounding) for part in samples])
        scaled, overflow = limited(scaled, bits.sketch, bits.overflow)
        raw, valid = stages(m, "raw", samples), stage(m, "valid", taken, reset=True)
        stored = [Mux(self.scan.calibration, scaled[i], raw[i]) for i in range(2)]
        m.d.sync += self.saturated.eq(valid & self.scan.calibration & overflow)
        address = stage(m, "write_at", times(column, column_words(config)) + offset)
        chosen = stage(m, "chosen", bank)
        for index, ram in enumerate(banks):
            m.d.comb += [
                ram.write.enable.eq(valid & (chosen == index)),
                ram.write.address.eq(address),
                *assign(ram.write.data, stored),
            ]
        return added

    def _read(self, m: Module, banks: list[Ram]) -> Value:
        config, geometry, scan = self.config, self.config.geometry, self.scan
        groups = geometry.coils // len(banks)
        position, columns_left = Signal.like(scan.first), Signal.like(scan.readout)
        oldest, column = Signal(index_shape(self._ring)), Signal(index_shape(self._ring))
        line = Signal(signed(len(scan.lines) + geometry.span.bit_length() + 1))
        group, bank = Signal(index_shape(groups)), Signal(index_shape(len(banks)))
        point, source_line = Signal(index_shape(geometry.points)), Signal(range(geometry.lines + 1))
        coil, offset = Signal(index_shape(geometry.target_coils)), Signal(range(geometry.accel))
        dropped, repeated = Signal(), Signal()
        next_position = stage(m, "next_position", position + 1)
        ends_column = stage(m, "ends_column", next_position == scan.end)
        skips = stage(m, "skips", next_position == scan.skip_first)
        rest = period(config, calibration=True) - period(config, calibration=False) - geometry.l

        with m.FSM() as fsm:
            with m.State("IDLE"):
                lost = Mux(scan.calibration, geometry.points - 1, 0)
                m.d.sync += [
                    position.eq(scan.first),
                    columns_left.eq(scan.readout - lost),
                    oldest.eq(0),
                ]
                with m.If(self.start):
                    m.next = "WAIT"
            with m.State("WAIT"):
                above = Mux(scan.calibration, 0, geometry.anchor_line + 1)
                m.d.sync += [line.eq(position - above), column.eq(oldest), source_line.eq(0)]
                with m.If(self.room & self._filled[geometry.points - 1]):
                    m.d.comb += self.claim.eq(1)
                    m.next = "SOURCES"
            with m.State("SOURCES"):
                m.d.sync += group.eq(following(group, groups))
                with m.If(group == groups - 1):
                    m.d.sync += [
                        point.eq(following(point, geometry.points)),
                        column.eq(following(column, self._ring)),
                    ]
                    with m.If(point == geometry.points - 1):
                        m.d.sync += [
                            column.eq(oldest),
                            line.eq(line + Mux(scan.calibration, geometry.accel, 1)),
                            source_line.eq(source_line + 1),
                        ]
                        with m.If(source_line == geometry.lines - 1):
                            centres = [
                                (i + geometry.anchor_point) % self._ring for i in range(self._ring)
                            ]
                            m.d.sync += [
                                column.eq(Array(centres)[oldest]),
                                line.eq(position + geometry.anchor_line * geometry.accel + 1),
                                offset.eq(0),
                            ]
                            m.next = "NEXT"
                            with m.If(scan.calibration):
                                m.next = "TARGETS"
            with m.State("TARGETS"):
                m.d.sync += [
                    coil.eq(following(coil, geometry.target_coils)),
                    bank.eq(following(bank, len(banks))),
                    group.eq(group + (bank == len(banks) - 1)),
                ]
                with m.If(coil == geometry.target_coils - 1):
                    m.d.sync += [bank.eq(0), group.eq(0), line.eq(line + 1), offset.eq(offset + 1)]
                    with m.If(offset == geometry.accel - 2):
                        m.next = f"REST_{rest}" if rest else "NEXT"
            for left in range(rest, 0, -1):
                with m.State(f"REST_{left}"):
                    m.next = f"REST_{left - 1}" if left > 1 else "NEXT"
            with m.State("NEXT"):
                m.next = "WAIT"
                m.d.sync += repeated.eq(scan.twice & ~repeated)
                with m.If(~scan.twice | repeated):
                    m.d.sync += position.eq(Mux(skips, scan.skip_end, next_position))
                    with m.If(ends_column):
                        m.d.comb += dropped.eq(1)
                        m.d.sync += [
                            position.eq(scan.first),
                            oldest.eq(following(oldest, self._ring)),
                            columns_left.eq(columns_left - 1),
                        ]
                        with m.If(columns_left == 1):
                            m.next = "IDLE"
        m.d.comb += self.busy.eq(~fsm.ongoing("IDLE"))

        word = times(column, column_words(config)) + times(line.as_unsigned(), groups) + group
        address = stage(m, "read_at", word[: len(banks[0].read.address)])
        inside = (line >= 0) & (line < scan.lines) & ~self._blank.bit_select(column, 1)
        inside = stage(m, "inside", inside, LATENCY - 2)
        for index, ram in enumerate(banks):
            words = stages(m, f"source_{index}", [gated(inside, p) for p in parts(ram.read.data)])
            m.d.comb += [ram.read.address.eq(address), *assign(self.sources.data[index], words)]
        target = Array(ram.read.data.as_value() for ram in banks)[
            stage(m, "from", bank, LATENCY - 2)
        ]
        first = (coil == 0) & (offset == 0)
        m.d.comb += [
            self.sources.valid.eq(
                stage(m, "is_source", fsm.ongoing("SOURCES"), LATENCY - 1, reset=True)
            ),
            self.targets.valid.eq(
                stage(m, "is_target", fsm.ongoing("TARGETS"), LATENCY - 1, reset=True)
            ),
            self.targets.first.eq(stage(m, "is_first", first, LATENCY - 1)),
            self.targets.data.eq(stage(m, "target", target)),
        ]
        return dropped
