"""The host's side of the line's two encodings: frames, and packets as packed bits."""

import struct
import zlib

import numpy as np

from rpgrappa.fixed.precision import Precision

from ..registers import TAG_BASE, Packet
from .wire import CHECKSUM_BYTES, END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE, part_bits

END_MARK = bytes([END])
_ESCAPES = (
    (bytes([ESCAPE]), bytes([ESCAPE, ESCAPED_ESCAPE])),
    (END_MARK, bytes([ESCAPE, ESCAPED_END])),
)
_TAG = struct.Struct(">II")


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(CHECKSUM_BYTES, "little")


def frame(content: bytes) -> bytes:
    """The first end mark closes whatever noise came before."""
    body = content + _checksum(content)
    for plain, escaped in _ESCAPES:
        body = body.replace(plain, escaped)
    return END_MARK + body + END_MARK


def unframe(body: bytes) -> bytes | None:
    """The content of what lay between two end marks; None if it is damaged."""
    for plain, escaped in reversed(_ESCAPES):
        body = body.replace(escaped, plain)
    content = body[:-CHECKSUM_BYTES]
    return content if _checksum(content) == body[-CHECKSUM_BYTES:] else None


def packed_size(precision: Precision, tag: Packet, beats: int) -> int:
    """Bytes for a packet of `beats`, its tag among them."""
    return _TAG.size + (2 * (beats - 1) * part_bits(precision, tag) + 7) // 8


def pack(precision: Precision, packet: np.ndarray) -> bytes:
    tag = int(packet[0, 0])
    width = part_bits(precision, Packet(tag - TAG_BASE))
    bits = np.unpackbits(packet[1:].astype(">i4", order="C").view(np.uint8)).reshape(-1, 32)
    return _TAG.pack(tag, len(packet) - 1) + np.packbits(bits[:, -width:]).tobytes()


def unpack(precision: Precision, tag: Packet, beats: int, data: bytes) -> np.ndarray:
    """The packet in `packed_size` bytes, with the tag that they really hold."""
    width, parts = part_bits(precision, tag), 2 * (beats - 1)
    bits = np.zeros((parts, 32), np.uint8)
    body = np.frombuffer(data, np.uint8, offset=_TAG.size)
    bits[:, :width] = np.unpackbits(body, count=parts * width).reshape(parts, width)
    words = np.packbits(bits).view(">i4") >> (32 - width)
    return np.concatenate([np.frombuffer(data, ">i4", 2), words], dtype=np.int32).reshape(-1, 2)
