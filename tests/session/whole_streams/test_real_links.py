"""Rate control, from end to end: queues, stalls, unequal paths and other flows."""

from statistics import fmean

import pytest

from mdstream.options import Coding, Protection
from tests.session.rig import FPS, FRAMES, VIDEO, Rig, settings
from tests.videos import noise

NEAR = "delay 20ms"
AUTO_GOFS = settings(400, None, coding=Coding(8, 4), protection=Protection().against("auto"))


def test_the_rate_follows_the_link_down_and_up_with_no_lasting_delay():
    rig = Rig(settings(400)).run(1).change(f"{NEAR} rate 120kbit").run(4).change(NEAR).run(3)
    assert 85 < rig.sent_kbits(3, 5) < 120
    assert len(rig.viewer.pictures(3, 5)) >= 2 * FPS - 4 and max(rig.viewer.delays_s()) < 0.32
    assert rig.sent_kbits(6.5, 8) > 380


LOSSY, JITTERY = f"{NEAR} loss 30%", "delay 60ms 30ms loss gemodel 5% 25%"


@pytest.mark.parametrize(
    ("given", "link"), [(settings(400), LOSSY), (AUTO_GOFS, LOSSY), (AUTO_GOFS, JITTERY)]
)
def test_random_loss_and_jitter_do_not_cut_the_rate(given, link):
    assert Rig(given, link).run(6).sent_kbits(2, 6) > 370


def test_jitter_does_not_cut_the_mean_rate_of_predicted_frames():
    """About one run in seven dips under this alone."""
    rigs = (Rig(settings(400), JITTERY, seed=seed) for seed in range(1, 5))
    assert fmean(each.run(6).sent_kbits(2, 6) for each in rigs) > 370


def test_a_stall_is_not_fed_and_the_picture_is_live_as_it_ends():
    rig = (
        Rig(settings(400)).run(1).change("loss 100%", f"loss 0% {NEAR}").run(4).change(NEAR).run(1)
    )
    assert rig.sent_kbits(1.5, 5) < 5
    assert rig.viewer.pictures(5)[0][0] < 5.45 and rig.sent_kbits(5.5, 6) > 350


def test_a_shallow_queue_is_not_hammered():
    rig = Rig(settings(800), f"{NEAR} rate 200kbit limit 10").run(8)
    assert 130 < rig.sent_kbits(5, 8) < 260


def test_a_longer_route_is_not_taken_for_a_queue_for_long():
    rig = Rig(settings(400)).run(1).change("delay 200ms").run(8)
    assert rig.sent_kbits(8, 9) > 280 and len(rig.viewer.pictures(8)) >= FPS - 1


@pytest.mark.parametrize(
    "second", ["rate 60kbit limit 20", "loss 100%", f"{NEAR} loss 50%", "delay 400ms", NEAR]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_second_path_never_makes_the_picture_worse(second, order):
    alone, both = (Rig(settings(400), *paths).run(4) for paths in ([NEAR], [NEAR, second][::order]))
    assert both.viewer.psnr(1.5) > alone.viewer.psnr(1.5) - 0.3


def test_two_paths_add_up_and_one_takes_over_from_the_other():
    rig = Rig(settings(400), *[f"{NEAR} rate 220kbit"] * 2).run(4)
    assert min(rig.sent_kbits(2, 4, path) for path in (0, 1)) > 170
    rig.change("loss 100%").run(2)
    assert len(rig.viewer.pictures(5)) >= FPS - 1 and rig.sent_kbits(5, 6, 0) < 5


def test_auto_gofs_keep_a_good_path_beside_a_slow_one():
    rig = Rig(AUTO_GOFS, NEAR, "rate 40kbit limit 20").run(10)
    assert rig.sent_kbits(7, 10, 0) > 300 and rig.sent_kbits(7, 10, 1) < 50


def test_gofs_are_protected_for_the_worst_receiver_and_a_restart_confuses_nothing():
    rig = Rig(AUTO_GOFS).run(3)
    assert rig.rows[-1].protect[1] < 0.1
    lossy = rig.join()
    receive, count = lossy.session.receive, iter(range(10**6))
    lossy.session.receive = lambda *arrival: next(count) % 3 and receive(*arrival)
    assert 0.3 < rig.run(4).rows[-1].protect[1] < 0.55
    rig.viewers.clear()
    rig.join()
    assert rig.run(4).rows[-1].protect[1] < 0.1


def shares_kbits(kbits, queue_s, traffic, last_s, is_first=True):
    """What a bottleneck carries at last of a stream that can use any rate, and of another flow.

    One starts three seconds before the other.
    """
    link = f"{NEAR} rate {kbits}kbit -28 bfifo latency {queue_s}s"
    given = settings(kbits, 0.38, coding=Coding(motion=False))
    rig, carried = Rig(given, frames=noise(VIDEO, len(FRAMES))), {True: 0, False: 0}

    def count(data, passage):
        if passage.fate == "arrived" and passage.sent_s > 20 - last_s:
            carried[data is not None] += passage.size_bytes / 125 / last_s

    rig.links[0].forward.on_passage = count
    rig.camera.start_s = 0 if is_first else 3
    rig.change(link, f"{NEAR} rate 0", traffic=None if is_first else traffic).run(3)
    if is_first:
        rig.change(link, f"{NEAR} rate 0", traffic=traffic)
    rig.run(17)  # Behind a short queue two streams take a quarter of a minute to settle.
    return sorted(carried.values())


@pytest.mark.parametrize("queue_s", [0.1, 0.6])
def test_two_streams_share_a_bottleneck_within_a_factor_of_two(queue_s):
    shares = shares_kbits(1000, queue_s, "stream rate 1mbit latency 380ms", last_s=4)
    assert shares[1] < 2 * shares[0] and sum(shares) > 900


@pytest.mark.parametrize("queue_s", [0.04, 0.2, 0.6])
@pytest.mark.parametrize("is_first", [True, False])
def test_beside_a_bulk_flow_neither_starves(queue_s, is_first):
    assert min(shares_kbits(1500, queue_s, "tcp", 8, is_first)) > 1500 / 8


@pytest.mark.parametrize(
    "typed", [{"coding": Coding(gof=16)}, {"protection": Protection().against("0-20%")}]
)
def test_typing_a_default_leaves_the_rate_a_ceiling(typed):
    rig = Rig(settings(400, None, **typed), f"{NEAR} rate 150kbit").run(12)
    assert 110 < rig.sent_kbits(8, 12) < 150 and max(rig.viewer.delays_s(9)) < 2
    assert len(rig.viewer.pictures(9)) >= 3 * FPS - 4


@pytest.mark.parametrize("given", [settings(400), settings(400, None), AUTO_GOFS])
def test_a_long_stall_gets_only_probes_and_a_dead_way_back_is_still_told_from_it(given):
    rig, stalled = Rig(given), ("loss 100%", f"loss 0% {NEAR}")
    rig.sender.add_sound("stream")
    assert rig.run(1.5).change(*stalled).run(24.5).sent_kbits(4, 26) < 1.5
    rig.change(NEAR).run(3)
    assert rig.sent_kbits(28, 29) > 350 and rig.viewer.pictures(26)[0][0] < 28
    rig.change(*stalled).run(3).change(NEAR, "loss 100%").run(9)
    assert rig.sent_kbits(40, 41) > 350
