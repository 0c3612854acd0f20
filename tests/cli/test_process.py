import os
import signal
import subprocess
import sys

import pytest

from rpgrappa_cli.commands import reproduce
from rpgrappa_cli.main import main

QUICK = ["reproduce", "--quick", "--only", "memory", "-o"]


def command(output, **options):
    return subprocess.run([sys.executable, "-m", "rpgrappa_cli", *QUICK, output], **options)


def test_a_closed_pipe_loses_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = command(tmp_path, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "report.html").exists()


def test_text_that_the_terminal_lacks_is_escaped(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = command(tmp_path / "λ", capture_output=True, env=environment)
    assert done.returncode == 0 and rb"\u03bb" in done.stdout


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_end_leaves_nothing_behind(tmp_path, monkeypatch, capsys, number):
    monkeypatch.setitem(reproduce.EXPERIMENTS, "memory", lambda _: signal.raise_signal(number))
    before = signal.signal(number, signal.SIG_DFL)
    try:
        assert main([*QUICK, str(tmp_path / "out")]) == 128 + number
        assert signal.getsignal(number) is signal.SIG_DFL
    finally:
        signal.signal(number, before)
    assert "interrupted" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
