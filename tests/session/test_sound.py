"""Sound from end to end, on a virtual clock."""

import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.sound import VIDEO, Trial
from mdstream.errors import UsageError
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.media.sound.opus import OpusEncoder
from mdstream.media.sound.samples import silence
from mdstream.options import ChannelCode, Coding, LossRange, Protection, Rate, Settings
from mdstream.session.receiving import sound
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.sending.sound_budget import budget_sound
from mdstream.wire.packets.sound_packet import SoundMessage, piece_of

TWO_WAY = Settings(Rate(300e3), Coding(motion=False))
GOFS = TWO_WAY.in_gofs()
BURSTY = "delay 20ms loss gemodel 2.78% 25%"
PIECE = piece_of(OpusEncoder(24_000).encode(silence(960)))


def trial(settings, *netems):
    return Trial(settings, [Link(load_link(netem=each), 3) for each in netems])


@pytest.mark.parametrize(
    "settings", [TWO_WAY, replace(GOFS, protection=Protection(LossRange(), key=bytes(32)))]
)
def test_sound_has_no_gaps_through_bursty_loss_and_is_in_step_and_inside_the_rate(settings):
    run = trial(settings, BURSTY)
    outcome, counters = run.run(6), run.links[0].forward.counters
    assert counters.lost > 0.07 * counters.sent and outcome.blocks > 200
    assert outcome.missing_blocks == 0 and not run.receiver.dropped["stray"]
    assert len(outcome.lags_s) >= 4 and max(map(abs, outcome.lags_s)) < 0.045
    assert outcome.sound_bps > 30e3 and outcome.sent_bps <= 300e3


def test_sound_crosses_whichever_of_two_paths_is_alive():
    outcome = trial(GOFS, "loss 100%", "delay 20ms").run(3)
    assert outcome.blocks > 50 and outcome.missing_blocks == 0


def test_a_microphone_is_heard_even_where_the_latency_leaves_it_no_time():
    run = trial(replace(TWO_WAY, rate=Rate(2e5), latency_s=0.1), "delay 150ms")
    missing_at_first = run.run(3).missing_blocks
    assert run.run(5).missing_blocks == missing_at_first and run.outcome.lags_s[-1] < 0.1


def test_on_a_narrow_link_sound_gives_way():
    settings = replace(TWO_WAY, rate=Rate(2e6))
    outcome = trial(settings, "delay 20ms rate 500kbit").run(6)
    assert outcome.sound_bps < 0.7 * budget_sound(VIDEO, settings, "arrival").wire_bps


@pytest.mark.parametrize("settings", [TWO_WAY, GOFS])
def test_a_channel_code_that_is_switched_on_saves_picture_and_sound(settings):
    run = trial(settings, "delay 20ms")
    run.run(0.7)
    code = ChannelCode.parse("rcpc:2/3")
    run.picture.change(
        replace(settings, protection=replace(settings.protection, channel_code=code))
    )
    run.run(2)
    run.links[0].set_profile(load_link(netem="delay 20ms", ber=2e-3), 2)
    outcome = run.run(4)
    assert run.links[0].forward.counters.damaged > 100
    assert outcome.frozen_frames == outcome.missing_blocks == 0


def test_sound_is_protected_against_more_loss_than_the_picture():
    for high in (0.2, 0.6, 0.8):
        settings = replace(GOFS, rate=Rate(2e6), protection=Protection(LossRange(0, high)))
        assert 1 - 1 / (1 + sum(budget_sound(VIDEO, settings, "source").parities)) > high


@pytest.mark.parametrize(
    ("changes", "need"),
    [
        ({"rate": Rate(64e3)}, "a --bitrate of 105 kbit/s"),
        (
            {"protection": Protection(None, False, ChannelCode.parse("rcpc:1/3"), 250)},
            "a larger --packet-size",
        ),
    ],
)
def test_with_no_room_a_sources_own_sound_is_left_out_and_another_refused(changes, need, caplog):
    assert budget_sound(VIDEO, replace(GOFS, **changes), "source") is None and need in caplog.text
    with pytest.raises(UsageError, match=need):
        budget_sound(VIDEO, replace(GOFS, **changes), "stream")


def take(incoming, number, ssrc=1):
    return incoming.take(PlayedFrame(VIDEO.gray_frame(), VIDEO, ssrc, number, False, True))


def test_one_who_joins_after_the_gof_numbers_have_wrapped_finds_the_sound():
    incoming, first = sound.IncomingSound(), 3 * 65536 * 50 // 30
    for block in range(first, first + 5):
        incoming.add(1, SoundMessage(block, PIECE, 0, ()), 1)
    assert take(incoming, 0).shape == (1600, 2) and take(incoming, 0, ssrc=2) is None
    assert (incoming.played_blocks, incoming.missing_blocks) == (2, 0)


def test_a_flood_of_other_streams_and_wild_blocks_is_bounded_and_spares_the_one_that_plays():
    incoming, numbers = sound.IncomingSound(), np.random.default_rng(0).integers(99, 2**32, 5000)
    for ssrc, block in enumerate(map(int, numbers), 2):
        incoming.add(1, SoundMessage(block, PIECE, 0, ()), 1)
        incoming.add(ssrc, SoundMessage(block, PIECE, 0, ()), 1)
    assert len(incoming._tracks) <= 4 and len(incoming._tracks[1].blocks) <= 4096
    for ssrc in range(2, 9):
        incoming.add(ssrc, SoundMessage(0, PIECE, 0, ()), 1)
    assert take(incoming, 0) is not None


def test_nonsense_in_well_formed_messages_still_gives_each_frame_its_length_of_sound():
    incoming, randomness = sound.IncomingSound(), random.Random(0)
    for block in range(1, 500):
        opus, size = randomness.randbytes(randomness.randrange(60)), randomness.randrange(1, 60)
        parities = tuple(randomness.randbytes(size) for _ in range(randomness.randrange(5)))
        incoming.add(1, SoundMessage(block, piece_of(opus), min(block, 9), parities), 1)
    assert {take(incoming, number).shape for number in range(300)} == {(1600, 2)}
