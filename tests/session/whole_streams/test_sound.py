"""Sound from end to end, on a virtual clock."""

from dataclasses import replace

import pytest

from benchmarks.sound import Trial
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.options import ChannelCode, Coding, Decoding, LossRange, Protection, Rate, Settings

TWO_WAY = Settings(Rate(300e3), Coding(motion=False))
GOFS = TWO_WAY.in_gofs()
BURSTY = "delay 20ms loss gemodel 2.78% 25%"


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
    assert outcome.sound_bps > 30e3
    assert outcome.sent_bps <= 300e3 + 8 * 1200 / 6  # The last packet has only begun its time.


@pytest.mark.parametrize("settings", [TWO_WAY, GOFS, replace(TWO_WAY, latency_s=0.15)])
def test_on_a_clean_two_way_link_32_kbits_of_opus_take_at_most_55(settings):
    run = trial(replace(settings, rate=Rate(5e5)), "delay 20ms")
    before_bits = 3 * run.run(3).sound_bps
    assert 40e3 < (5 * run.run(5).sound_bps - before_bits) / 2 <= 55e3
    assert run.sender._sound._encoder.rate_bps == 32_000 and run.outcome.missing_blocks == 0


@pytest.mark.parametrize("settings", [TWO_WAY, GOFS])
def test_resends_mend_a_short_outage_of_a_link_that_was_clean(settings):
    run = trial(settings, "delay 20ms")
    for until_s, netem in ((3, "delay 20ms loss 100%"), (3.2, "delay 20ms")):
        run.run(until_s)
        run.links[0].set_profile(load_link(netem=netem), until_s)
    assert run.run(5).missing_blocks == 0 and run.links[0].forward.counters.lost > 10


def test_sound_crosses_whichever_of_two_paths_is_alive():
    outcome = trial(GOFS, "loss 100%", "delay 20ms").run(3)
    assert outcome.blocks > 50 and outcome.missing_blocks == 0


def test_a_microphone_is_heard_even_where_the_latency_leaves_it_no_time():
    run = trial(replace(TWO_WAY, rate=Rate(2e5), latency_s=0.1), "delay 150ms")
    missing_at_first = run.run(3).missing_blocks
    assert run.run(5).missing_blocks == missing_at_first and run.outcome.lags_s[-1] < 0.1


def test_on_a_narrow_link_sound_gives_way():
    settings = replace(TWO_WAY, rate=Rate(2e6))
    narrow, wide = (trial(settings, f"delay 20ms {each}") for each in ("rate 400kbit", ""))
    assert narrow.run(6).sound_bps < 0.7 * narrow.sender.sound_bps
    sizes = [run._sound_bytes for run in (narrow, wide) if run.run(6)]
    later = [run._sound_bytes for run in (narrow, wide) if run.run(8)]
    assert later[0] - sizes[0] < 0.7 * (later[1] - sizes[1])


@pytest.mark.parametrize("settings", [TWO_WAY, GOFS])
def test_a_channel_code_that_is_switched_on_saves_picture_and_sound(settings):
    run = trial(settings, "delay 20ms")
    run.run(0.7)
    code = ChannelCode.parse("rcpc:2/3")
    run.sender.change(replace(settings, protection=replace(settings.protection, channel_code=code)))
    run.run(2)
    run.links[0].set_profile(load_link(netem="delay 20ms", ber=2e-3), 2)
    outcome = run.run(4)
    assert run.links[0].forward.counters.damaged > 100
    assert outcome.frozen_frames == outcome.missing_blocks == 0


def test_with_early_playout_a_frame_waits_for_its_sound():
    run = trial(TWO_WAY, BURSTY)
    run.receiver.decoding = Decoding(playout="early")
    outcome = run.run(6)
    assert outcome.missing_blocks == 0 and outcome.blocks > 200
    assert len(outcome.lags_s) >= 4 and max(map(abs, outcome.lags_s)) < 0.045
