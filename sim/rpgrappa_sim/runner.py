"""Runs a cocotb testbench on Verilog, under Icarus or Verilator."""

import os
import pickle
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch
from xml.etree import ElementTree

import cocotb_tools
from cocotb_tools.runner import get_runner

from rpgrappa.errors import ToolError

from . import verilator
from .cache import cached

_PARAMETERS = "RPGRAPPA_BENCH_PARAMETERS"
# Testbenches are short, so the time to compile counts for more than the speed of the result.
_BUILD_ARGS = {
    "icarus": ["-g2005"],
    "verilator": [*verilator.QUIET, "--output-split", "0", "-CFLAGS", "-O0"],
}


def parameters() -> Any:
    """Inside a testbench: what `run_bench` was given."""
    return pickle.loads(Path(os.environ[_PARAMETERS]).read_bytes())


def report_progress(cycles: int) -> None:
    """Inside a testbench: pass the cycles so far to `run_bench`."""
    Path("progress").write_text(str(cycles))


def _simulator_identity(simulator: str) -> str:
    if simulator == "verilator":
        return version("verilator")
    if shutil.which("iverilog") is None:
        raise ToolError("Icarus Verilog is not installed; install it, or use --simulator verilator")
    return subprocess.run(["iverilog", "-V"], capture_output=True, text=True, check=False).stdout


def _compile(verilog: str, top: str, simulator: str) -> Path:
    product = top if simulator == "verilator" else "sim.vvp"

    def build(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            source, log = Path(scratch, "design.v"), Path(scratch, "build.log")
            source.write_text(verilog)
            try:
                get_runner(simulator).build(
                    sources=[source],
                    hdl_toplevel=top,
                    build_dir=scratch,
                    build_args=_BUILD_ARGS[simulator],
                    timescale=("1ns", "1ps"),
                    log_file=log,
                )
            except (subprocess.CalledProcessError, RuntimeError):
                raise ToolError(
                    f"{simulator} could not build {top}: {log.read_text()[-600:]}"
                ) from None
            shutil.move(Path(scratch, product), folder)

    # The product links to this installation's cocotb libraries.
    tools = [_simulator_identity(simulator), version("cocotb"), cocotb_tools.__file__]
    return cached(f"cocotb-{simulator}", [verilog, top, *_BUILD_ARGS[simulator], *tools], build)


def run_bench(
    verilog: str,
    top: str,
    bench: str,
    given: object,
    *,
    simulator: str,
    test: str | None = None,
    progress: Callable[[int], None] = lambda cycles: None,
) -> None:
    """Run `test`, or all tests, of `benches.<bench>`; raise ToolError unless all of them pass."""
    variables = verilator.environment() if simulator == "verilator" else {}
    with patch.dict(os.environ, variables), tempfile.TemporaryDirectory() as scratch:
        work, build = Path(scratch), _compile(verilog, top, simulator)
        (work / "parameters").write_bytes(pickle.dumps(given))
        # Under pytest the runner would report results its own way.
        os.environ.pop("PYTEST_CURRENT_TEST", None)
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(
                get_runner(simulator).test,
                test_module=f"{__package__}.benches.{bench}",
                hdl_toplevel=top,
                hdl_toplevel_lang="verilog",
                test_filter=test and rf"\.{test}(/|$)",
                seed=0,
                build_dir=build,
                test_dir=work,
                results_xml=str(work / "results.xml"),
                extra_env={_PARAMETERS: str(work / "parameters"), "COCOTB_LOG_LEVEL": "WARNING"},
                log_file=work / "log",
            )
            while wait([running], timeout=0.5).not_done:
                with suppress(OSError, ValueError):  # not written yet, or half written
                    progress(int((work / "progress").read_text()))
        log = (work / "log").read_text(errors="replace")[-3000:] if (work / "log").exists() else ""
        if not (work / "results.xml").exists():
            raise ToolError(f"{simulator} did not finish {bench}: {running.exception()!r}\n{log}")
        cases = list(ElementTree.parse(work / "results.xml").iter("testcase"))
        failed = [c.get("name") for c in cases if {e.tag for e in c} & {"failure", "error"}]
        if failed or not cases:
            raise ToolError(f"{bench} failed under {simulator}: {failed or 'no test ran'}\n{log}")
