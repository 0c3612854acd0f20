"""The packers and the rings, under random stalls."""

import random

import numpy as np
import pytest
from amaranth.sim import Simulator

from rpgrappa.fixed.precision import PRESETS, Precision
from rpgrappa_hw.board import codec
from rpgrappa_hw.board.gateware.buffers import Inbound
from rpgrappa_hw.board.gateware.packing import Packer, Unpacker
from rpgrappa_hw.board.wire import BUFFER_BYTES, part_bits
from rpgrappa_hw.protocol import beats_of, packet
from rpgrappa_hw.registers import Packet

ODD = Precision(input=7, weights=6, output=9)
CASES = [(PRESETS["wide"], 1), (ODD, 1), (ODD, 0.2)]


def run(design, bench):
    simulator = Simulator(design)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def through(block, items, read, chance):
    rng, waiting, seen = random.Random(1), list(items), []

    async def bench(ctx):
        offering, quiet = False, 0
        while waiting or quiet < 200:
            offering = bool(waiting) and (offering or rng.random() < chance)
            ctx.set(block.i.valid, offering)
            if offering:
                ctx.set(block.i.payload, waiting[0])
            ctx.set(block.o.ready, ready := rng.random() < chance)
            quiet += 1
            if ready and ctx.get(block.o.valid):
                seen.append(read(ctx.get(block.o.payload)))
                quiet = 0
            if offering and ctx.get(block.i.ready):
                offering, quiet, _ = False, 0, waiting.pop(0)
            assert quiet < 1000, "it hung"
            await ctx.tick()

    run(block, bench)
    return seen


def packets(precision, samples):
    """Of lengths that leave every possible padding, with both extremes of each width."""
    rng, made = np.random.default_rng(0), []
    for length in range(5):
        for tag in (Packet.WEIGHTS, samples):
            half = 2 ** (part_bits(precision, tag) - 1)
            words = rng.integers(-half, half, (length, 2))
            words[:1] = -half, half - 1
            made.append(packet(tag, words))
    return made


@pytest.mark.parametrize(("precision", "chance"), CASES)
def test_the_unpacker_undoes_the_hosts_packing(precision, chance):
    sent = packets(precision, Packet.CALIBRATION)
    data = b"".join(codec.pack(precision, p) for p in sent)
    beats = through(Unpacker(precision), data, lambda b: [b.data[0], b.data[1], b.last], chance)
    assert beats == beats_of(sent).tolist()


@pytest.mark.parametrize(("precision", "chance"), CASES)
def test_the_host_undoes_the_packers_packing(precision, chance):
    sent = packets(precision, Packet.SAMPLES)
    beats = [{"data": [re, im], "last": last} for re, im, last in beats_of(sent).tolist()]
    data = bytes(through(Packer(precision), beats, int, chance))
    for expected in sent:
        shape = (precision, Packet(expected[0, 0] & 0xFF), len(expected))
        size = codec.packed_size(*shape)
        assert np.array_equal(codec.unpack(*shape, data[:size]), expected)
        data = data[size:]
    assert not data


def test_inbound_passes_on_only_what_was_committed_and_fitted():
    ring, seen = Inbound(), []

    async def pulse(ctx, signal):
        for level in (1, 0):
            ctx.set(signal, level)
            await ctx.tick()

    async def bench(ctx):
        for data, commit in ((b"ab", 1), (b"lost", 0), (bytes(BUFFER_BYTES - 1), 1), (b"c", 1)):
            await pulse(ctx, ring.discard)
            for byte in data:
                ctx.set(ring.i.payload, byte)
                await pulse(ctx, ring.i.valid)
            if commit:
                await pulse(ctx, ring.commit)
        ctx.set(ring.o.ready, 1)
        for _ in range(50):
            if ctx.get(ring.o.valid):
                seen.append(ctx.get(ring.o.payload))
            await ctx.tick()

    run(ring, bench)
    assert bytes(seen) == b"abc"
