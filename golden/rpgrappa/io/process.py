"""Runs a program while the caller follows its progress."""

import subprocess
from collections.abc import Callable
from contextlib import suppress
from typing import Any


def run_watched(
    command: list[str], look: Callable[[], None], seconds: float, **options: Any
) -> subprocess.CompletedProcess[bytes]:
    """Calls `look` every `seconds`. An error there, or an interrupt, kills the program."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as process:
        try:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    output = process.communicate(timeout=seconds)
                    return subprocess.CompletedProcess(command, process.returncode, *output)
                look()
        finally:
            process.kill()
