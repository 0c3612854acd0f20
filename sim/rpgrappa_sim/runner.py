"""Runs a cocotb testbench on Verilog, under Icarus or Verilator."""

import os
import pickle
import re
import shutil
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch
from xml.etree import ElementTree

import cocotb_tools
from cocotb_tools.runner import Icarus, Runner, Verilator

from rpgrappa.errors import ToolError
from rpgrappa.io.process import run_watched
from rpgrappa.io.workspace import work_folder

from . import verilator
from .cache import cached
from .simulators import identity
from .waves import Waveform

_PARAMETERS = "RPGRAPPA_BENCH_PARAMETERS"
_RUNNERS: dict[str, type[Runner]] = {"icarus": Icarus, "verilator": Verilator}
# Testbenches are short, so the time to compile counts for more than the speed of the result.
_BUILD_ARGS = {
    "icarus": [],
    "verilator": [*verilator.QUIET, "--output-split", "0", "-CFLAGS", "-O0"],
}
_VERDICT = re.compile(r"cocotb\.regression +\S*?\.(\w+(?:/.*)?) (passed|failed)\b")


@dataclass(frozen=True)
class Outcome:
    """What became of a bench: its cases as JUnit elements, and the simulator's log."""

    cases: list[ElementTree.Element]
    log: str

    def failures(self) -> dict[str, str]:
        """The reason for each case that failed."""
        faults = ((case, e) for case in self.cases for e in case if e.tag in ("failure", "error"))
        return {case.attrib["name"]: e.get("message") or e.get("type", "") for case, e in faults}


def parameters() -> Any:
    """Inside a testbench: what `run_cases` was given."""
    return pickle.loads(Path(os.environ[_PARAMETERS]).read_bytes())


def report_progress(cycles: int) -> None:
    """Inside a testbench: pass the cycles so far to `run_cases`."""
    Path("progress").write_text(str(cycles))


def _compile(verilog: str, top: str, simulator: str, waves: bool, coverage: bool) -> Path:
    product = top if simulator == "verilator" else "sim.vvp"
    arguments = _BUILD_ARGS[simulator] + ["--coverage-line", "--coverage-toggle"] * coverage

    def build(folder: Path) -> None:
        with work_folder() as scratch:
            source, log = Path(scratch, "design.v"), Path(scratch, "build.log")
            source.write_text(verilog)
            try:
                _RUNNERS[simulator]().build(
                    sources=[source],
                    hdl_toplevel=top,
                    build_dir=scratch,
                    build_args=arguments,
                    timescale=("1ns", "1ps"),
                    waves=waves,
                    log_file=log,
                )
            except (subprocess.CalledProcessError, RuntimeError):
                raise ToolError(
                    f"{simulator} could not build {top}: {log.read_text()[-600:]}"
                ) from None
            shutil.move(Path(scratch, product), folder)

    # The product links to this installation's cocotb libraries.
    tools = [identity(simulator), version("cocotb"), cocotb_tools.__file__]
    content = [verilog, top, str(waves), *arguments, *tools]
    return cached(f"cocotb-{simulator}", content, build)


def _watched(simulator: str, log: Path, look: Callable[[], None]) -> Runner:
    """A runner that calls `look` while the simulator runs, and stops it if we are interrupted."""
    runner = _RUNNERS[simulator]()

    def execute(commands: Sequence[list[str]], cwd: Path) -> None:
        (command,) = commands
        with log.open("w") as file:
            run_watched(command, look, 0.2, cwd=cwd, env=runner.env, stdout=file, stderr=file)
        look()

    runner._execute = execute  # type: ignore[method-assign, assignment]
    return runner


def run_cases(
    verilog: str,
    top: str,
    bench: str,
    given: object,
    *,
    simulator: str,
    test: str | None = None,
    waves: Path | None = None,
    coverage: Path | None = None,
    stop_at_first: bool = False,
    progress: Callable[[int], None] = lambda cycles: None,
    verdict: Callable[[str, bool], None] = lambda case, passed: None,
) -> Outcome:
    """Run the cases of `benches.<bench>` whose names match the regular expression `test`, or all.

    `waves` is the waveform's path without a suffix; under `WAVES=1` it is waves/<bench> by default.
    `coverage` is a file for Verilator's counts. `verdict` is told of each case as it ends.
    """
    if waves is None and os.environ.get("WAVES") == "1":
        waves = Path("waves", bench)
    waveform = Waveform(waves, simulator) if waves else None
    variables = verilator.environment() if simulator == "verilator" else {}
    with patch.dict(os.environ, variables), work_folder() as scratch:
        # cocotb would let these override the arguments, and under pytest report in its own way.
        for name in ("WAVES", "GUI", "PYTEST_CURRENT_TEST"):
            os.environ.pop(name, None)
        work, build = Path(scratch), _compile(verilog, top, simulator, bool(waves), bool(coverage))
        (work / "parameters").write_bytes(pickle.dumps(given))
        log, results, told = work / "log", work / "results.xml", set()

        def look() -> None:
            with suppress(OSError, ValueError):  # not written yet, or half written
                progress(int((work / "progress").read_text()))
            for case, word in _VERDICT.findall(log.read_text(errors="replace")):
                if case not in told:
                    told.add(case)
                    verdict(case, word == "passed")

        _watched(simulator, log, look).test(
            test_module=f"{__package__}.benches.{bench}",
            hdl_toplevel=top,
            hdl_toplevel_lang="verilog",
            test_filter=test and rf"\.({test})(/|$)",
            seed=0,
            build_dir=build,
            test_dir=work,
            results_xml=str(results),
            waves=bool(waves),
            plusargs=waveform.cocotb_arguments() if waveform else [],
            extra_env={
                _PARAMETERS: str(work / "parameters"),
                "COCOTB_MAX_FAILURES": str(int(stop_at_first)),
                # By default every module that a bench imports is compiled anew, NumPy included.
                "COCOTB_REWRITE_ASSERTION_FILES": "*/benches/*.py",
                "COCOTB_ANSI_OUTPUT": "0",
                "COCOTB_RESULTS_ATTACHMENTS": "",
            },
        )
        text = log.read_text(errors="replace")
        if waveform:
            waveform.write_view(verilog, top)
        if coverage:
            shutil.move(work / "coverage.dat", coverage)
        if not results.exists():
            raise ToolError(f"{simulator} did not finish {bench}:\n{text[-3000:]}")
        return Outcome(list(ElementTree.parse(results).iter("testcase")), text)


def run_bench(
    verilog: str, top: str, bench: str, given: object, *, simulator: str, **options: Any
) -> None:
    """`run_cases`, but raise ToolError unless all of them pass."""
    outcome = run_cases(verilog, top, bench, given, simulator=simulator, **options)
    if (failed := list(outcome.failures())) or not outcome.cases:
        details = re.sub(r"(?m)^ +\*\*.*\n|^.* INFO .*\n", "", outcome.log)[-3000:]
        raise ToolError(f"{bench} failed under {simulator}: {failed or 'no test ran'}\n{details}")
