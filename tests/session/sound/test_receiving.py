import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from mdstream.protection.sliding_parity import parity_of
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.sound import receiving
from mdstream.session.sound.receiving import IncomingSound
from mdstream.video import VideoFormat
from mdstream.wire.packets.sound_packet import SoundMessage, SoundPacket, parity_key, piece_of
from mdstream.wire.rtcp.messages import Rtcp

VIDEO, RTCP, CONCEALED = VideoFormat(16, 16), Rtcp(None), -1


class NoCodec:
    """Stands in for Opus. Each sample is its block's first byte."""

    def decode(self, opus):
        return np.full((960, 2), opus[0] if opus else CONCEALED, np.int16)


@pytest.fixture
def no_codec(monkeypatch):
    monkeypatch.setattr(receiving, "OpusDecoder", NoCodec)


def incoming(playing=1):
    return IncomingSound(
        lambda: playing and SimpleNamespace(ssrc=playing, feedback_interval_s=0.0), 5, RTCP
    )


def piece(block):
    return piece_of(bytes([block % 100 + 1]))


def give(sound, *blocks, ssrc=1, now_s=0.0):
    for block in blocks:
        is_current = sound.receive(
            SoundPacket(ssrc + 1, SoundMessage(block, piece(block), 0, ())), now_s
        )
    return is_current


def give_parity(sound, block, covered, count, has_opus=False):
    pieces = {each: piece(each) for each in range(block - covered, block)}
    parities = tuple(
        parity_of(parity_key(block, index, has_opus), pieces) for index in range(count)
    )
    message = SoundMessage(block, piece(block) if has_opus else b"\0", covered, parities)
    sound.receive(SoundPacket(2, message), 0.0)


def take(sound, number, ssrc=1, certain=True):
    return sound.take(PlayedFrame((), VIDEO, ssrc, number, False, certain))


def runs(samples):
    values, starts, counts = np.unique(samples[:, 0], return_index=True, return_counts=True)
    return [(values[index], counts[index]) for index in np.argsort(starts)]


def test_each_frame_gets_the_samples_of_its_own_time(no_codec):
    sound = incoming()
    assert give(sound, *range(5)) and take(sound, 0, ssrc=2) is None
    assert [runs(take(sound, number)) for number in range(3)] == [
        [(1, 960), (2, 640)],
        [(2, 320), (3, 960), (4, 320)],
        [(4, 640), (5, 960)],
    ]
    assert str(sound) == "0.1 s of sound, 0.00 s of it missing" and sound.played_blocks == 5


def test_six_missing_blocks_are_concealed_and_then_and_at_the_start_there_is_silence(no_codec):
    sound = incoming()
    give(sound, 1, 9)
    samples = np.concatenate([take(sound, number) for number in range(6)])
    assert samples[::960, 0].tolist() == [0, 2, *[CONCEALED] * 6, 0, 10]
    assert str(sound) == "0.2 s of sound, 0.16 s of it missing"


def test_blocks_of_frames_that_may_never_have_been_sent_are_not_missing(no_codec):
    sound = incoming()
    give(sound, 0)
    take(sound, 0, certain=False)
    assert (sound.played_blocks, sound.missing_blocks) == (1, 0)


@pytest.mark.parametrize("has_opus", [False, True])
def test_parity_restores_lost_blocks_even_when_another_comes_after_it(no_codec, has_opus):
    sound = incoming()
    give_parity(sound, 4, 4, 2, has_opus)
    give(sound, 0, 3)
    assert [value for number in (0, 1) for value, _ in runs(take(sound, number))] == [1, 2, 2, 3, 4]
    assert (4 in sound._tracks[1].held) == has_opus


@pytest.mark.parametrize("back", [129, 5000])
def test_parity_works_again_after_the_numbers_have_jumped_back(no_codec, back):
    sound = incoming()
    give(sound, 9000)
    give_parity(sound, 9000 - back, 1, 1)
    assert sound._tracks[1].blocks[8999 - back] == piece(8999 - back)[1:]


def test_one_who_joins_after_the_gof_numbers_have_wrapped_finds_the_sound(no_codec):
    sound, first = incoming(), 3 * 65536 * 50 // 30
    give(sound, *range(first, first + 5))
    assert take(sound, 0).shape == (1600, 2)
    assert (sound.played_blocks, sound.missing_blocks) == (2, 0)


def test_the_sound_of_four_streams_is_kept_and_always_that_of_the_one_that_plays(no_codec):
    sound = incoming()
    assert [give(sound, 0, ssrc=ssrc) for ssrc in (1, 2, 3, 4, 2, 5)] == [True] + [False] * 5
    assert list(sound._tracks) == [1, 4, 2, 5] and not give(incoming(None), 0)


def test_a_stream_holds_a_bounded_number_of_blocks(no_codec, monkeypatch):
    monkeypatch.setattr(receiving, "_MOST_BLOCKS", 3)
    give(sound := incoming(), 7, 2**32 - 1, 99, 5)
    assert list(sound._tracks[1].blocks) == [2**32 - 1, 99, 5]


def test_nonsense_in_well_formed_messages_still_gives_each_frame_its_length_of_sound():
    sound, randomness = incoming(), random.Random(0)
    for block in range(1, 100):
        opus, size = randomness.randbytes(randomness.randrange(60)), randomness.randrange(1, 60)
        parities = tuple(randomness.randbytes(size) for _ in range(randomness.randrange(5)))
        sound.receive(
            SoundPacket(2, SoundMessage(block, piece_of(opus), min(block, 9), parities)), 0.0
        )
    assert {take(sound, number).shape for number in range(60)} == {(1600, 2)}


def asked(*blocks):
    sound = incoming()
    give_parity(sound, 1, 0, 0)
    give(sound, *blocks, now_s=1.0)
    return sound


def test_only_the_stream_that_plays_is_acknowledged_and_only_if_its_sender_asks(no_codec):
    unasked, other = incoming(), incoming(playing=9)
    give(unasked, 0, 2)
    give_parity(unasked, 3, 1, 1)
    give_parity(other, 1, 0, 0)
    for sound in (incoming(), unasked, other):
        assert sound.next_feedback_s() == math.inf and sound.feedback(9.0) == []


def test_an_acknowledgement_tells_of_the_last_64_blocks(no_codec):
    (datagram,) = asked(2**16, 2**16 + 36, 2**16 + 38, 2**16 + 100).feedback(1.0)
    assert RTCP.parse(datagram) == (1, 37, 1 << 63 | 0b10) and datagram[4:8] == (5).to_bytes(4)


@pytest.mark.parametrize(("last", "gap_s"), [(25, 0.02), (26, 0.05)])
def test_they_come_at_each_block_while_a_recent_one_is_missing_or_overdue(no_codec, last, gap_s):
    sound = asked(0, *range(2, last + 1))
    assert sound.feedback(1.0) and sound.next_feedback_s() == approx(1 + gap_s)
    assert not sound.feedback(0.999 + gap_s) and sound.feedback(sound.next_feedback_s())


def test_otherwise_ten_times_a_second_and_not_for_long_after_the_last_block(no_codec):
    sound = asked(0)
    sound.feedback(1.0)
    give(sound, 1, now_s=1.09)
    assert sound.next_feedback_s() == approx(1.1)
    assert sound.feedback(1.58) and sound.feedback(1.61) and sound.next_feedback_s() == math.inf
