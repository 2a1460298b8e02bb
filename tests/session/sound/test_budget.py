import math

import pytest

from mdstream.errors import UsageError
from mdstream.options import ChannelCode, LossRange, Protection
from mdstream.session.sound.budget import budget_sound, wire_bps

USUAL = Protection()


@pytest.mark.parametrize(
    ("rate_bps", "delay_s", "expected"),
    [
        (105e3, 0.4, (34_800, (2,), 20)),
        (186e3, 0.1, (61_600, (2, 2), 8)),
        (5e5, 0.595, (101_600, (2, 2), 30)),
        (5e5, 0.6, (106_800, (2,), 30)),
        (1e6, 0.4, (141_600, (2, 2), 20)),
        (4e6, 9, (202_800, (2,), 64)),
    ],
)
def test_sound_takes_a_share_of_the_rate_and_more_parity_if_time_is_short(
    rate_bps, delay_s, expected
):
    assert budget_sound(rate_bps * 1.006, delay_s, USUAL, False)[:3] == expected


@pytest.mark.parametrize(
    ("loss", "parities"),
    [(None, (2,)), (0.54, (2,)), (0.56, (1, 2)), (0.8, (3, 3)), (0.95, (4, 4))],
)
def test_it_is_protected_against_more_loss_than_the_picture(loss, parities):
    protection = Protection(loss and LossRange(0, loss))
    assert budget_sound(2e6, 1.0, protection, False).parities == parities


@pytest.mark.parametrize(
    ("stream_bps", "parities", "opus_bps"),
    [
        (5e5, (0,), 32_000),
        (5e5, (2, 2), 16_000),
        (427_200, (1,), 32_000),
        (427e3, (1,), 24_000),
        (1e4, (0,), 8000),
        (1.032e6, (0,), 48_000),
    ],
)
def test_opus_gets_the_best_rate_that_leaves_room_for_the_parity(stream_bps, parities, opus_bps):
    assert budget_sound(5e5, 0.4, USUAL, False).opus_bps(stream_bps, parities, USUAL) == opus_bps


def test_the_rate_on_the_wire_takes_in_the_seal_and_is_infinite_for_a_packet_too_large():
    assert wire_bps(32_000, (0,), USUAL) == 42_000 == budget_sound(5e5, 0.4, USUAL, False).clean_bps
    assert wire_bps(32_000, (0,), Protection(key=bytes(32))) == 42_000 + 29 * 400
    sizes = [wire_bps(32_000, (2,), Protection(packet_size=each)) for each in (267, 266)]
    assert sizes == [106_800, math.inf]


@pytest.mark.parametrize(
    ("rate_bps", "protection", "need"),
    [
        (64e3, USUAL, "a --bitrate of 105 kbit/s"),
        (
            3e5,
            Protection(None, False, ChannelCode.parse("rcpc:1/3"), 250),
            "a larger --packet-size",
        ),
    ],
)
def test_with_no_room_a_sources_own_sound_is_left_out_and_another_refused(
    rate_bps, protection, need, caplog
):
    assert budget_sound(rate_bps, 1.0, protection, True) is None
    assert caplog.messages == [f"Leaving out the sound, which needs {need}."]
    with pytest.raises(UsageError, match=f"^--audio needs {need}$"):
        budget_sound(rate_bps, 1.0, protection, False)


def test_parity_in_two_packets_counts_in_full_when_opus_is_chosen():
    assert budget_sound(5e5, 0.4, USUAL, False).opus_bps(5e5, (1, 2), USUAL) == 24_000
