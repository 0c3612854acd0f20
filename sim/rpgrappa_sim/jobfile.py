"""Jobs and replies as flat 32-bit words, for a simulator in another process.

A job: the cycle limit ÷ 1024, the counts of writes and reads, the (address, value) writes, the
addresses to read at the end, then the beats. A reply: the values read, then the beats. A beat
is three words: real part, imaginary part, tlast.
"""

from pathlib import Path

import numpy as np

from rpgrappa_hw.protocol import Job, Reply, beats_of, register_writes
from rpgrappa_hw.registers import OFFSETS


def _packets(words: np.ndarray) -> list[np.ndarray]:
    beats = words.view(np.int32).reshape(-1, 3)
    return [part for part in np.split(beats[:, :2], np.flatnonzero(beats[:, 2]) + 1) if len(part)]


def write_job(path: Path, job: Job, limit: int) -> None:
    writes = register_writes(job)
    head = [min((limit >> 10) + 1, 2**32 - 1), len(writes), len(OFFSETS)]
    words = np.array([*head, *np.ravel(writes), *OFFSETS.values()], np.uint32)
    path.write_bytes(words.tobytes() + beats_of(job.packets).tobytes())


def write_reply(path: Path, reply: Reply) -> None:
    values = np.array([reply.registers[name] for name in OFFSETS], np.uint32)
    path.write_bytes(values.tobytes() + beats_of(reply.packets).tobytes())


def read_reply(path: Path) -> Reply:
    values, beats = np.split(np.fromfile(path, np.uint32), [len(OFFSETS)])
    return Reply(_packets(beats), dict(zip(OFFSETS, values.tolist(), strict=True)))
