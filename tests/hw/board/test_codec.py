import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rpgrappa.fixed.precision import Precision
from rpgrappa_hw.board import codec
from rpgrappa_hw.protocol import packet
from rpgrappa_hw.registers import Packet


def test_a_frame_is_slip_around_the_standard_crc():
    assert codec.frame(b"123456789") == b"\xc0123456789\x26\x39\xf4\xcb\xc0"
    assert codec.frame(b"\xc0\xdb").startswith(b"\xc0\xdb\xdc\xdb\xdd")


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00a"), min_size=1, max_size=12).map(bytes))
def test_a_frame_returns_intact_and_any_lost_or_flipped_byte_shows(content):
    body = codec.frame(content)[1:-1]
    assert codec.END_MARK not in body
    assert codec.unframe(body) == content
    for index, byte in enumerate(body):
        # Dropping the second half of an escaped escape can leave the content as it was.
        assert codec.unframe(body[:index] + body[index + 1 :]) in (None, content)
        assert codec.unframe(body[:index] + bytes([byte ^ 0x80]) + body[index + 1 :]) is None


def test_parts_take_only_their_precision():
    precision, words = Precision(input=6), np.array([[-32, 31], [1, -1], [0, 2]])
    data = codec.pack(precision, packet(Packet.FRAME, words))
    bits = "100000 011111 000001 111111 000000 000010 0000".replace(" ", "")
    assert data == b"RPG\x03\0\0\0\x03" + int(bits, 2).to_bytes(5)
    assert len(data) == codec.packed_size(precision, Packet.FRAME, 4)
    assert np.array_equal(codec.unpack(precision, Packet.FRAME, 4, data)[1:], words)
