"""Runs one job of the rtl backend."""

from itertools import count
from typing import Any

import cocotb
from cocotb.triggers import Timer, with_timeout

from .. import jobfile
from ..runner import parameters, report_progress
from .driver import PERIOD_NS, Driver

_REPORT_CYCLES = 1000


async def _report() -> None:
    for cycles in count(0, _REPORT_CYCLES):
        report_progress(cycles)
        await Timer(_REPORT_CYCLES * PERIOD_NS, "ns")


@cocotb.test()
async def job(dut: Any) -> None:
    job, limit, reply_path = parameters()
    driver = Driver(dut)
    await driver.reset()
    cocotb.start_soon(_report())
    jobfile.write_reply(reply_path, await with_timeout(driver.run(job), limit * PERIOD_NS, "ns"))
