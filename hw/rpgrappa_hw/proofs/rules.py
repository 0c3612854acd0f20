"""A block with its claims, and the rules that all streams share."""

from amaranth import Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring

from ..blocks.words import stage


class Claims:
    """Logic that watches a block at its ports, whose inputs the solver drives.

    With `any_power_up`, registers and memories hold anything before the first reset.
    """

    def __init__(self, block: wiring.Component, *, any_power_up: bool = True) -> None:
        self.m, self.any_power_up = Module(), any_power_up
        self.m.submodules.block = block
        self.inputs: list[Signal] = []
        self.checks: dict[str, dict[str, Signal]] = {"assume": {}, "assert": {}, "cover": {}}
        for _, member, value in block.signature.flatten(block):
            if member.flow == wiring.In:
                self.m.d.comb += value.eq(self.choice(len(Value.cast(value))))

    def choice(self, bits: int = 1) -> Signal:
        """Any value, in every cycle."""
        self.inputs.append(Signal(bits, name=f"choice_{len(self.inputs)}"))
        return self.inputs[-1]

    def assume(self, name: str, holds: Value, when: ValueLike = 1) -> None:
        self._add("assume", name, Mux(when, holds, 1))

    def require(self, name: str, holds: Value, when: ValueLike = 1) -> None:
        self._add("assert", name, Mux(when, holds, 1))

    def reach(self, name: str, happens: Value) -> None:
        self._add("cover", name, happens)

    def _add(self, kind: str, name: str, condition: Value) -> None:
        self.checks[kind][name] = signal = Signal(name=f"{kind}_{name}")
        self.m.d.comb += signal.eq(condition.bool())

    def past(self, value: ValueLike) -> Value:
        return stage(self.m, "past", Value.cast(value), reset=True)

    def held(self, value: ValueLike, when: Value) -> Signal:
        """What `value` was the last time that `when` held."""
        register = Signal(Value.cast(value).shape(), name="held")
        with self.m.If(when):
            self.m.d.sync += register.eq(value)
        return register

    def count(
        self, up: ValueLike, most: int, *, down: ValueLike = 0, clear: ValueLike = 0
    ) -> Signal:
        """A counter that can show one more than `most`."""
        counter = Signal(range(most + 2), name="count")
        self.m.d.sync += counter.eq(Mux(clear, 0, counter + up - down))
        return counter

    def steady(self, valid: Value, ready: Value, payload: ValueLike) -> Value:
        """An offer that was not taken is made again, unchanged."""
        payload = Value.cast(payload)
        return ~self.past(valid & ~ready) | valid & (payload == self.past(payload))

    def within(self, name: str, cycles: int, waiting: Value) -> None:
        self.require(name, self.count(1, cycles, clear=~waiting) <= cycles)

    def delivers(
        self,
        enters: Value,
        item: tuple[Value, Value] | None,
        o: stream.Interface,
        *,
        capacity: int,
        delay: int,
    ) -> Signal:
        """Each item that enters leaves by `o` once, in order. Returns the number inside.

        The solver picks the item to follow, so one stands for all. `item` is its value as it
        enters and as it leaves; with None, items are only counted. The oldest is on offer after
        `delay` cycles at most.
        """
        m, leaves = self.m, fires(o)
        inside = self.count(enters, capacity, down=leaves)
        self.require("stable_while_stalled", self.steady(*wires(o)))
        self.require("nothing_repeated", inside != 0, when=o.valid)
        self.require("nothing_overwritten", inside <= capacity)
        self.within("nothing_lost", delay, (inside != 0) & ~o.valid)
        self.reach("leaves_after_a_full_stall", leaves & self.past(~leaves & (inside == capacity)))
        if item is not None:
            followed, ahead = Signal(), Signal.like(inside)
            picks = enters & ~followed & self.choice()
            with m.If(picks):
                m.d.sync += [followed.eq(1), ahead.eq(inside - leaves)]
            with m.Elif(followed & leaves):
                m.d.sync += [followed.eq(ahead != 0), ahead.eq(ahead - 1)]
            due = followed & (ahead == 0) & o.valid
            self.require("in_order_and_intact", item[1] == self.held(item[0], picks), due)
            self.reach("a_followed_item_leaves", due & leaves & item[1].any())
        return inside


def wires(port: stream.Interface) -> tuple[Value, Value, Value]:
    return port.valid, port.ready, Value.cast(port.payload)


def fires(port: stream.Interface) -> Value:
    return port.valid & port.ready
