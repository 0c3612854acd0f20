"""The core's host, in cocotbext-axi."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge
from cocotbext import axi

from rpgrappa_hw.protocol import Job, Reply, register_writes
from rpgrappa_hw.registers import OFFSETS

PERIOD_NS = 10


def pauses(seed: int, share: float) -> Iterator[bool]:
    """True for about `share` of the cycles, in runs that are now and then long."""
    rng = np.random.default_rng(seed)
    while True:
        yield from [bool(rng.random() < share)] * int(rng.choice([1, 1, 1, 2, 3, 40]))


class Driver:
    def __init__(self, dut: Any) -> None:
        self.dut = dut
        dut.aresetn.value = 0
        Clock(dut.aclk, PERIOD_NS, "ns").start(start_high=False)
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="cocotbext")
        timing = (dut.aclk, dut.aresetn, False)
        self.bus = axi.AxiLiteMaster(axi.AxiLiteBus.from_prefix(dut, "s_axil"), *timing)
        self.source = axi.AxiStreamSource(axi.AxiStreamBus.from_prefix(dut, "s_axis"), *timing)
        self.sink = axi.AxiStreamSink(axi.AxiStreamBus.from_prefix(dut, "m_axis"), *timing)

    async def reset(self, cycles: int = 2) -> None:
        self.dut.aresetn.value = 0
        self.source.clear()
        await ClockCycles(self.dut.aclk, cycles)
        self.dut.aresetn.value = 1
        self.sink.clear()
        await ClockCycles(self.dut.aclk, 1)

    def pause(self, idle: float, backpressure: float) -> None:
        reads, writes = self.bus.read_if, self.bus.write_if
        senders = (self.source, writes.aw_channel, writes.w_channel, reads.ar_channel)
        receivers = (self.sink, writes.b_channel, reads.r_channel)
        for share, ends in ((idle, senders), (backpressure, receivers)):
            for seed, end in enumerate(ends if share else ()):
                end.set_pause_generator(pauses(seed + len(ends) ** 2, share))

    async def read(self, name: str) -> int:
        return await self.bus.read_dword(OFFSETS[name])

    async def write(self, name: str, value: int) -> None:
        await self.bus.write_dword(OFFSETS[name], int(value))

    def send(self, packets: Iterable[np.ndarray]) -> None:
        for packet in packets:
            self.source.send_nowait(axi.AxiStreamFrame(packet.astype("<i4").tobytes()))

    def received(self) -> list[np.ndarray]:
        frames = [self.sink.recv_nowait() for _ in range(self.sink.count())]
        return [np.frombuffer(bytes(frame.tdata), "<i4").reshape(-1, 2) for frame in frames]

    async def start(self, job: Job) -> None:
        self.send(job.packets)
        for address, value in register_writes(job):
            await self.bus.write_dword(address, value)

    async def idle(self) -> None:
        if self.dut.busy.value:
            await FallingEdge(self.dut.busy)
        await ClockCycles(self.dut.aclk, 1)

    async def finish(self) -> Reply:
        await self.idle()
        return Reply(self.received(), {name: await self.read(name) for name in OFFSETS})

    async def run(self, job: Job) -> Reply:
        await self.start(job)
        return await self.finish()
