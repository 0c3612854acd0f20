import numpy as np
import pytest
from amaranth.sim import Simulator

from rpgrappa_hw.board.gateware.uart import Receiver, Transmitter

DATA = [0x00, 0xFF, 0x55, 0x80, 0x01, 0xC3]
BITS = [bit for byte in DATA for bit in (0, *(byte >> i & 1 for i in range(8)), 1)]


def run(design, bench):
    simulator = Simulator(design)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def received(cycles_per_bit, levels):
    uart, seen = Receiver(cycles_per_bit), []

    async def bench(ctx):
        for level in [*levels, *[1] * int(11 * cycles_per_bit)]:
            ctx.set(uart.line, level)
            await ctx.tick()
            if ctx.get(uart.o.valid):
                seen.append(ctx.get(uart.o.payload))

    run(uart, bench)
    return seen


def waveform(bits, period):
    return [bits[int(cycle / period)] for cycle in range(int(len(bits) * period))]


@pytest.mark.parametrize("mhz", [24, 25, 87.5, 125])
@pytest.mark.parametrize("drift", [0.97, 1, 1.03])
def test_the_receiver_follows_a_host_whose_rate_is_off(mhz, drift):
    assert received(mhz / 3, waveform(BITS, drift * mhz / 3)) == DATA


def test_a_glitch_and_a_missing_stop_bit_give_no_byte():
    assert received(20, [0, 0, 0]) == []
    assert received(20, waveform([0] * 10, 20)) == []


@pytest.mark.parametrize("mhz", [25, 87.5, 125])
def test_every_edge_of_the_transmitter_is_within_a_cycle_or_two_of_its_time(mhz):
    uart, levels = Transmitter(mhz / 3), []

    async def bench(ctx):
        waiting = list(DATA)
        for _ in range(int((len(BITS) + 3) * mhz / 3)):
            ctx.set(uart.i.valid, bool(waiting))
            if waiting and ctx.get(uart.i.ready):
                ctx.set(uart.i.payload, waiting.pop(0))
            await ctx.tick()
            levels.append(ctx.get(uart.line))

    run(uart, bench)
    edges = np.flatnonzero(np.diff([1, *levels]))
    ideal = np.flatnonzero(np.diff([1, *BITS])) * mhz / 3
    assert edges - edges[0] == pytest.approx(ideal, abs=1.5)
