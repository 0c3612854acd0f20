"""What a command needs of its process: output that cannot lose results, and a tidy end."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, NoReturn, TextIO


class Stopped(KeyboardInterrupt):
    """A signal that asks the process to end, raised so that it cleans up as after Ctrl-C."""

    def __init__(self, number: int) -> None:
        self.number = number


class _Forgiving:
    """A text stream that outlives its reader, and escapes what its encoding lacks."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except UnicodeEncodeError:
            encoding = self._stream.encoding
            self.write(text.encode(encoding, "backslashreplace").decode(encoding))
        except BrokenPipeError:
            self._discard()
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except BrokenPipeError:
            self._discard()

    def _discard(self) -> None:
        with open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), self._stream.fileno())


def _flush_quietly(stream: _Forgiving) -> None:
    with suppress(OSError):
        stream.flush()


@contextmanager
def forgiving_output() -> Iterator[None]:
    """The files are a command's result, so `| head` or an ASCII terminal must not stop it."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is not None:
                forgiving = _Forgiving(stream)
                stack.enter_context(redirect(forgiving))
                stack.callback(_flush_quietly, forgiving)
        yield


def _stop(number: int, _: object) -> NoReturn:
    raise Stopped(number)


@contextmanager
def stoppable() -> Iterator[None]:
    """Raise `Stopped` for kill, a batch system's time limit or a closed terminal."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP")):
                if number and signal.getsignal(number) is signal.SIG_DFL:  # not under nohup
                    stack.callback(signal.signal, number, signal.signal(number, _stop))
        yield
