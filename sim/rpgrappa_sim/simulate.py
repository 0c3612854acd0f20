"""One job on the simulated Verilog."""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from rpgrappa.errors import ToolError
from rpgrappa_hw.protocol import Job, Reply
from rpgrappa_hw.registers import CORE_NAME

from . import jobfile
from .verilator import compile_harness

_OUT_OF_CYCLES = 3


def harness_for(verilog: str) -> Path:
    return compile_harness(verilog, CORE_NAME, Path(__file__).with_name("harness.cpp").read_text())


def simulate(
    verilog: str,
    job: Job,
    *,
    limit: int,
    simulator: str = "verilator",
    progress: Callable[[int], None] = lambda cycles: None,
) -> Reply:
    """`progress` is told the cycles so far. A job that takes more than `limit` is an error."""
    with tempfile.TemporaryDirectory() as scratch:
        job_path, reply_path = Path(scratch, "job"), Path(scratch, "reply")
        if simulator == "verilator":
            jobfile.write_job(job_path, job, limit)
            command = [harness_for(verilog), job_path, reply_path]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
                for line in process.stdout or ():
                    progress(int(line))
            if process.returncode == _OUT_OF_CYCLES:
                raise ToolError(f"the core hung: its job had not ended after {limit} cycles")
            if process.returncode:
                raise ToolError(f"the simulation ended with status {process.returncode}")
        else:
            from .runner import run_bench

            given = (job, limit, reply_path)
            run_bench(verilog, CORE_NAME, "job", given, simulator=simulator, progress=progress)
        return jobfile.read_reply(reply_path)
