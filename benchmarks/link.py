"""The time that the UART link takes for one frame of each preset, modelled, as a Markdown table."""

import math
import struct

import numpy as np

from rpgrappa_hw.board import wire
from rpgrappa_hw.board.codec import packed_size
from rpgrappa_hw.config import PRESETS, CoreConfig
from rpgrappa_hw.cost.timing import missing_lines
from rpgrappa_hw.registers import Packet

LATENCIES = (0.001, 0.016)
REGISTER_REQUESTS = 35
# Two byte values in 256 are escaped, and a request and its reply have three end marks.
ESCAPES = 1 + 2 / 256
OVERHEAD = sum(map(struct.calcsize, (wire.REQUEST_HEADER, wire.REPLY_HEADER)))
OVERHEAD += 2 * wire.CHECKSUM_BYTES + 3


def traffic(config: CoreConfig) -> tuple[int, int, int, float]:
    """Packed bytes to the board and from it, requests, and all bytes on the line."""
    geometry = config.geometry

    def size(tag: Packet, words: int) -> int:
        return packed_size(config.precision, tag, 1 + words)

    gaps = len(np.unique(missing_lines(config) // geometry.accel))
    line = config.readout * geometry.coils
    weights = size(Packet.WEIGHTS, geometry.l * (geometry.n + 1))
    block = size(Packet.CALIBRATION, line * config.calibration_lines)
    frame = size(Packet.FRAME, line * config.lattice_lines)
    samples = size(Packet.SAMPLES, config.readout * gaps * geometry.l)
    # The host learns of free room a request late, so input moves at half a buffer a request.
    buffers = 2 * block + weights + 2 * weights + max(2 * frame, samples)
    requests = math.ceil(buffers / wire.BUFFER_BYTES) + 2 * REGISTER_REQUESTS
    sent, received = block + weights + frame, weights + samples
    return sent, received, requests, (sent + received + requests * OVERHEAD) * ESCAPES


def main() -> None:
    waits = " | ".join(f"With {1000 * latency:g} ms a request" for latency in LATENCIES)
    print(f"| Preset | To the board | From it | Requests | On the line | {waits} |")
    print("| --- |" + " ---: |" * (4 + len(LATENCIES)))
    for name, config in PRESETS.items():
        sent, received, requests, total = traffic(config)
        line = total * wire.BITS_PER_BYTE / wire.BAUD
        times = " | ".join(f"{line + requests * wait:.2f} s" for wait in (0, *LATENCIES))
        print(
            f"| `{name}` | {sent / 1e3:.0f} kB | {received / 1e3:.0f} kB | {requests} | {times} |"
        )


if __name__ == "__main__":
    main()
