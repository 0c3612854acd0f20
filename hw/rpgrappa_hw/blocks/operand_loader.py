"""Deals a vector of n elements out to the lanes."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..config import CoreConfig
from .lane import load_address_shape
from .words import assign, complex_shape, following, index_shape, stage, stages, times


def element_port(config: CoreConfig) -> wiring.Signature:
    """The vector goes to `address` of the operands or, with `store`, of the matrix."""
    return wiring.Signature(
        {
            "valid": Out(1),
            "store": Out(1),
            "address": Out(load_address_shape(config)),
            "data": Out(complex_shape(config.operand_bits)),
        }
    )


def window_port(config: CoreConfig) -> wiring.Signature:
    words = Out(complex_shape(config.sample_bits)).array(config.bus_words)
    return wiring.Signature({"valid": Out(1), "data": words})


def load_port(config: CoreConfig) -> wiring.Signature:
    """Word w of `data` serves lanes w, w + bus_words, …."""
    return wiring.Signature(
        {
            "load": Out(1).array(config.lanes),
            "store": Out(1).array(config.lanes),
            "address": Out(load_address_shape(config)),
            "data": Out(complex_shape(config.operand_bits)).array(config.bus_words),
        }
    )


class OperandLoader(wiring.Component):
    """Takes whole vectors, an element a cycle, or windows for `slot`, `bus_words` a cycle.

    It never stalls. `loaded` marks a window's last words; the lanes have them three cycles later.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        super().__init__(
            {
                "element": In(element_port(config)),
                "window": In(window_port(config)),
                "slot": In(index_shape(config.slots)),
                "loaded": Out(1),
                "o": Out(load_port(config)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, config, element = Module(), self.config, self.element
        bus, groups = config.bus_words, config.lanes // config.bus_words
        word, group = Signal(index_shape(bus)), Signal(index_shape(groups))
        chunk = Signal(index_shape(config.chunks))
        wide = self.window.valid
        with m.If(element.valid):
            m.d.sync += word.eq(following(word, bus))
        with m.If(wide | element.valid & (word == bus - 1)):
            last_group = (config.geometry.n // bus - 1) % groups
            with m.If((chunk == config.chunks - 1) & (group == last_group)):
                m.d.comb += self.loaded.eq(wide)
                m.d.sync += [group.eq(0), chunk.eq(0)]
            with m.Else():
                m.d.sync += [
                    group.eq(following(group, groups)),
                    chunk.eq(chunk + (group == groups - 1)),
                ]

        was_wide, single = stage(m, "was_wide", wide), stage(m, "single", element.data)
        stores = stage(m, "stores", element.store & ~wide)
        in_group = [stage(m, f"in_group_{g}", group == g) for g in range(groups)]
        for w in range(bus):
            taken = stage(m, f"taken_{w}", wide | element.valid & (word == w))
            for g, j in enumerate(range(w, config.lanes, bus)):
                m.d.comb += [
                    self.o.load[j].eq(stage(m, f"load_{j}", taken & in_group[g] & ~stores)),
                    self.o.store[j].eq(stage(m, f"store_{j}", taken & in_group[g] & stores)),
                ]
            window = stage(m, f"window_{w}", self.window.data[w])
            chosen = [Mux(was_wide, window[part], single[part]) for part in range(2)]
            m.d.comb += assign(self.o.data[w], stages(m, f"data_{w}", chosen))
        base = stage(m, "base", Mux(wide, times(self.slot, config.chunks), element.address))
        m.d.comb += self.o.address.eq(stage(m, "at", base + stage(m, "in_chunk", chunk)))
        return m
