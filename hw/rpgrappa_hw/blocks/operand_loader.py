"""Deals a vector of n elements out to the lanes' operand memories."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..config import CoreConfig
from .words import assign, complex_shape, following, index_shape, stage, stages, times


def element_port(config: CoreConfig) -> wiring.Signature:
    return wiring.Signature({"valid": Out(1), "data": Out(complex_shape(config.operand_bits))})


def window_port(config: CoreConfig) -> wiring.Signature:
    words = Out(complex_shape(config.sample_bits)).array(config.bus_words)
    return wiring.Signature({"valid": Out(1), "data": words})


class OperandLoader(wiring.Component):
    """Takes whole vectors into `slot`, one element or `bus_words` of them a cycle; never stalls.

    `loaded` marks the input that completes a vector; the lanes can read it three cycles later.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                "element": In(element_port(config)),
                "window": In(window_port(config)),
                "slot": In(index_shape(config.slots)),
                "loaded": Out(1),
                "enable": Out(1).array(config.lanes),
                "address": Out(index_shape(config.slots * config.chunks)),
                "data": Out(complex_shape(config.operand_bits)).array(config.bus_words),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, config = Module(), self.config
        bus, groups = config.bus_words, config.lanes // config.bus_words
        word, group = Signal(index_shape(bus)), Signal(index_shape(groups))
        chunk = Signal(index_shape(config.chunks))
        wide = self.window.valid
        with m.If(self.element.valid):
            m.d.sync += word.eq(following(word, bus))
        with m.If(wide | self.element.valid & (word == bus - 1)):
            last_group = (config.geometry.n // bus - 1) % groups
            with m.If((chunk == config.chunks - 1) & (group == last_group)):
                m.d.comb += self.loaded.eq(1)
                m.d.sync += [group.eq(0), chunk.eq(0)]
            with m.Else():
                m.d.sync += [
                    group.eq(following(group, groups)),
                    chunk.eq(chunk + (group == groups - 1)),
                ]

        in_group = [stage(m, f"in_group_{g}", group == g) for g in range(groups)]
        for w in range(bus):
            taken = stage(m, f"taken_{w}", wide | self.element.valid & (word == w))
            for g in range(groups):
                m.d.comb += self.enable[g * bus + w].eq(
                    stage(m, f"lane_{g}_{w}", taken & in_group[g])
                )
        was_wide, element = stage(m, "was_wide", wide), stage(m, "element", self.element.data)
        for w in range(bus):
            window = stage(m, f"window_{w}", self.window.data[w])
            chosen = [Mux(was_wide, window[part], element[part]) for part in range(2)]
            m.d.comb += assign(self.data[w], stages(m, f"data_{w}", chosen))
        m.d.comb += self.address.eq(stage(m, "at", times(self.slot, config.chunks) + chunk, 2))
        return m
