import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream.options import ChannelCode
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sound_packet import (
    SoundMessage,
    SoundPacketizer,
    datagram_bytes,
    parse_sound,
    piece_of,
)

KEY = bytes(range(32))
MESSAGE = SoundMessage(70, piece_of(b"o" * 40), 20, (b"p" * 41, b"q" * 41))


def datagram(key=None, code="none"):
    return SoundPacketizer(2**32 - 1, key, 1).datagram(MESSAGE, ChannelCode.parse(code), 0)


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("code", ["none", "crc", "rcpc:2/3", "uep:4/5,4/7,2/3"])
def test_sound_is_read_back_and_is_of_the_stated_size(key, code):
    packet = PacketReader(key).read(data := datagram(key, code))
    assert (packet.picture_ssrc, packet.message) == (2**32 - 1, MESSAGE)
    assert len(data) == datagram_bytes(3 * 41, ChannelCode.parse(code), bool(key))


@pytest.mark.parametrize(("code", "survives"), [("none", False), ("rcpc:4/5", True)])
def test_a_flipped_bit_is_corrected_or_found(code, survives):
    data = bytearray(datagram(code=code))
    data[60] ^= 4
    read = PacketReader().read(bytes(data))
    assert read[1] == MESSAGE if survives else read.reason == "damaged"


def test_under_a_key_sound_is_secret_and_is_taken_once_and_only_from_its_holders():
    reader, data = PacketReader(KEY), datagram(KEY)
    assert b"oooo" not in data and reader.read(data)[1] == MESSAGE
    refused = [reader.read(each) for each in (data, datagram(), datagram(bytes(32)))]
    assert [each.reason for each in refused] == ["replayed", "unauthenticated", "unauthenticated"]
    assert PacketReader().read(data).reason == "keyed"


@pytest.mark.parametrize(
    "changes", [{"covered": 0}, {"covered": 65}, {"block": 19}, {"parities": (b"p",) * 5}]
)
def test_a_message_that_contradicts_itself_or_the_limits_is_refused(changes):
    assert parse_sound(MESSAGE._replace(**changes).pack()) is None


@given(st.integers(0, len(MESSAGE.pack()) - 1))
def test_a_message_that_is_cut_short_is_refused(length):
    assert parse_sound(MESSAGE.pack()[:length]) is None
