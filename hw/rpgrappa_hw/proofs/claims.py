"""What is proved of each block."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Mux, Signal, Value
from amaranth.hdl import EnableInserter

from rpgrappa.projection import HASH_ROUNDS

from ..blocks import divider, outbox
from ..blocks.arbiter import Arbiter
from ..blocks.framer import Framer
from ..blocks.pattern import PatternGenerator
from ..blocks.register_file import RegisterFile
from ..blocks.skid import SkidBuffer
from ..blocks.words import any_of, assign, gated, parts
from ..config import PRESETS
from ..registers import IDENTITY, OFFSETS, TAG_BASE
from .rules import Claims, fires, wires

_CONFIG = PRESETS["tiny"]
_RESPONSE_CYCLES = 8


def skid_claims(block: SkidBuffer) -> Claims:
    c = Claims(block)
    inside = c.delivers(
        fires(block.i), (block.i.payload, block.o.payload), block.o, capacity=2, delay=0
    )
    c.require("full_rate", block.i.ready, when=inside < 2)
    return c


def arbiter_claims(block: Arbiter) -> Claims:
    c, count = Claims(block), len(block.i)
    taken = [fires(port) for port in block.i]
    item = any_of(gated(fires(port), Value.cast(port.payload)) for port in block.i)
    c.require("one_at_a_time", sum(taken) <= 1)
    c.delivers(any_of(taken), (item, block.o.payload), block.o, capacity=1, delay=0)
    c.within("serves_when_free", count, Cat(p.valid for p in block.i).any() & ~block.o.valid)
    for index, port in enumerate(block.i):
        c.assume(f"steady_{index}", c.steady(*wires(port)))
        overtaken = c.count(any_of(taken), count, clear=~port.valid | port.ready)
        c.require(f"fair_to_{index}", overtaken < count)
        c.reach(f"longest_wait_of_{index}", taken[index] & (overtaken == count - 1))
    return c


def framer_claims(block: Framer) -> Claims:
    c, beat, word = Claims(block), block.i.payload, block.o.payload
    m, asked = c.m, block.expect.payload
    c.assume("steady_input", c.steady(*wires(block.i)))
    c.assume("no_empty_packet", (asked.columns != 0) & (asked.length != 0), block.expect.valid)
    arrives, leaves, begins = fires(block.i), fires(block.o), fires(block.expect)

    # What is still owed to the output, and where the input is in its packet.
    columns, words = Signal.like(asked.columns), Signal.like(asked.length)
    length, packet = c.held(asked.length, block.expect.ready), c.held(asked.packet, begins)
    owed, in_packet, tagged, in_body = Signal(), Signal(), Signal(), Signal()
    ends_column, is_last = words == 1, (words == 1) & (columns == 1)
    is_tag = arrives & ~in_packet
    is_right = is_tag & (beat.data[0] == TAG_BASE | packet)
    with m.If(begins):
        m.d.sync += [owed.eq(1), tagged.eq(0), columns.eq(asked.columns), words.eq(asked.length)]
    with m.If(leaves):
        m.d.sync += [
            words.eq(Mux(ends_column, length, words - 1)),
            columns.eq(columns - ends_column),
            owed.eq(~is_last),
        ]
    with m.If(arrives):
        m.d.sync += [in_packet.eq(~beat.last), in_body.eq((in_body | is_right) & ~beat.last)]
    with m.If(is_right):
        m.d.sync += tagged.eq(1)
    passing, padding = owed & in_body, owed & tagged & ~in_body

    wanted = Signal.like(word.data)
    m.d.comb += assign(wanted, [gated(passing, part) for part in parts(beat.data)])
    c.require("stable_while_stalled", c.steady(*wires(block.o)))
    c.require("offers_what_is_owed", block.o.valid == (passing & block.i.valid | padding))
    c.require("a_word_for_each_beat", arrives == leaves, when=passing)
    c.require("intact_or_zero", word.data == wanted, when=block.o.valid)
    c.require(
        "marks_the_ends", (word.ends_column == ends_column) & (word.last == is_last), block.o.valid
    )
    c.require("leaves_the_next_packet", ~arrives, when=padding | ~owed & ~in_packet)
    c.require("takes_tags_and_drops", block.i.ready, when=owed & ~tagged | ~owed & in_packet)
    c.require("recovers", block.expect.ready == (~owed & ~in_packet))
    events = {
        "misplaced": is_tag & ~is_right,
        "short": arrives & beat.last & (is_right | passing & ~is_last),
        "long": arrives & ~beat.last & passing & is_last,
    }
    for name, happens in events.items():
        c.require(f"flags_{name}", getattr(block, name) == happens)
        c.reach(
            f"whole_packet_after_{name}",
            c.held(1, happens) & arrives & beat.last & word.last & leaves,
        )
    return c


def outbox_claims(block: outbox.Outbox) -> Claims:
    c, item = Claims(block, any_power_up=False), block.i.item
    late = c.count(block.i.valid, block.in_flight, clear=~block.i.hold)
    c.assume("heeds_hold", late < block.in_flight, when=block.i.hold & block.i.valid)
    capacity = outbox.depth(block.in_flight) - 1
    # One bit stands for the item: the queue treats all alike, and each lengthens the proof.
    marks = (item.last, block.o.payload.last)
    inside = c.delivers(block.i.valid, marks, block.o, capacity=capacity, delay=1)
    c.require("knows_when_empty", block.empty == (inside == 0))
    c.within("lifts_hold", 1, block.i.hold & (inside == 0))
    return c


def pattern_claims(block: PatternGenerator) -> Claims:
    """A twin that is never stalled, but whose clock stops instead, must give the same rows."""
    c, twin = Claims(block, any_power_up=False), PatternGenerator(block.k)
    c.m.submodules.twin = EnableInserter(block.o.ready | ~block.o.valid)(twin)
    c.m.d.comb += [twin.seed.eq(block.seed), twin.o.ready.eq(1)]
    c.require("stable_while_stalled", c.steady(*wires(block.o)))
    same = (twin.o.valid == block.o.valid) & (twin.o.payload == block.o.payload)
    c.require("stalls_change_nothing", same)
    c.require("never_pauses", block.o.valid, when=c.past(block.o.valid))
    c.within("starts", HASH_ROUNDS + 4, ~block.o.valid)
    c.reach("leaves_after_a_stall", fires(block.o) & c.past(block.o.valid & ~block.o.ready))
    return c


def divider_claims(block: divider.Divider) -> Claims:
    c = Claims(block)
    c.delivers(fires(block.i), None, block.o, capacity=1, delay=divider.latency(block.bits) - 1)
    c.within("takes_the_next", 0, ~block.i.ready & c.past(fires(block.o)))
    return c


def quotient_claims(block: divider.Divider) -> Claims:
    c = Claims(block, any_power_up=False)
    bits, given, q = block.bits, block.i.payload, block.o.payload
    a, b = (c.held(scalar.mantissa, block.i.ready) for scalar in (given.a, given.b))
    shift = Signal.like(q.exponent)
    c.m.d.comb += shift.eq(given.a.exponent - given.b.exponent - bits)
    exponent = c.held(shift, block.i.ready)
    normal = block.o.valid & a[-1] & b[-1]
    # a / b lies between a half and two, so it takes one of two shifts to normalise.
    large = a >= b
    dividend = Mux(large, a.shift_left(bits - 1), a.shift_left(bits))
    c.require("normalised", q.mantissa[-1], when=normal)
    c.require("not_too_large", q.mantissa * b <= dividend, when=normal)
    c.require("not_too_small", (q.mantissa + 1) * b > dividend, when=normal)
    c.require("exponent", q.exponent.as_unsigned() == (exponent + large)[: len(shift)], normal)
    c.require("zero_gives_zero", q.mantissa == 0, when=block.o.valid & (a == 0) & b[-1])
    c.require("largest_by_zero", q.mantissa.all(), when=block.o.valid & (b == 0))
    c.reach("above_one", normal & (a > b))
    c.reach("below_one", normal & ~large)
    c.reach("by_zero", block.o.valid & (b == 0))
    return c


def register_claims(block: RegisterFile) -> Claims:
    c, bus = Claims(block), block.bus
    payloads = {
        "aw": bus.awaddr,
        "w": Cat(bus.wdata, bus.wstrb),
        "ar": bus.araddr,
        "b": bus.bresp,
        "r": Cat(bus.rdata, bus.rresp),
    }
    valid = {name: getattr(bus, f"{name}valid") for name in payloads}
    taken = {name: valid[name] & getattr(bus, f"{name}ready") for name in payloads}
    for name, payload in payloads.items():
        rule = c.require if name in ("b", "r") else c.assume
        rule(f"{name}_stable", c.steady(valid[name], getattr(bus, f"{name}ready"), payload))
    for request, response, offered in (
        ("aw", "b", bus.awvalid & bus.wvalid),
        ("w", "b", bus.awvalid & bus.wvalid),
        ("ar", "r", bus.arvalid),
    ):
        unanswered = c.count(taken[request], 1, down=taken[response])
        c.require(f"{response}_only_after_{request}", unanswered != 0, when=valid[response])
        c.require(f"one_{request}_at_a_time", unanswered <= 1)
        c.within(f"{request}_answered", _RESPONSE_CYCLES, (unanswered != 0) & ~valid[response])
        c.within(f"{request}_taken", _RESPONSE_CYCLES, offered & (unanswered == 0))
    c.require("okay", Cat(gated(bus.bvalid, bus.bresp), gated(bus.rvalid, bus.rresp)) == 0)
    address = c.held(bus.araddr[2:], taken["ar"])
    reads_identity = bus.rvalid & (address == OFFSETS["IDENTITY"] >> 2)
    c.require("answers_the_address_taken", bus.rdata == Const(IDENTITY), when=reads_identity)
    c.reach("stalled_write", taken["b"] & c.past(bus.bvalid & ~bus.bready))
    c.reach("stalled_read", taken["r"] & reads_identity & c.past(bus.rvalid & ~bus.rready))
    return c


# Each proof's block, and its claims.
PROOFS: dict[str, tuple[Callable[[], Any], Callable[[Any], Claims]]] = {
    "skid": (lambda: SkidBuffer(8), skid_claims),
    "arbiter": (lambda: Arbiter(8, 3), arbiter_claims),
    "framer": (lambda: Framer(_CONFIG), framer_claims),
    "outbox": (lambda: outbox.Outbox(_CONFIG, in_flight=1), outbox_claims),
    "pattern": (lambda: PatternGenerator(_CONFIG.k), pattern_claims),
    "divider": (lambda: divider.Divider(_CONFIG.precision.scalar), divider_claims),
    "quotient": (lambda: divider.Divider(4), quotient_claims),
    "registers": (lambda: RegisterFile(_CONFIG), register_claims),
}
