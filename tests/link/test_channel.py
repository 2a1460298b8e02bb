import itertools
import math
from statistics import fmean, pstdev

import numpy as np
import pytest

from mdstream.link.channel import Link
from mdstream.link.profile import Profile, load_link


def through(profile, count=30_000, size=4, interval_s=0.001, seed=1):
    """Each delivery, with the number of the datagram that it began as."""
    channel = Link(load_link(netem=profile) if isinstance(profile, str) else profile, seed).forward
    for number in range(count):
        channel.send(number.to_bytes(4).ljust(size, b"\0"), number * interval_s)
    return [(int.from_bytes(each.data[:4]), each) for each in channel.receive(math.inf)]


def loss_and_burst(profile, count=60_000):
    arrived = {number for number, _ in through(profile, count)}
    runs = [
        len(list(run))
        for came, run in itertools.groupby(range(count), arrived.__contains__)
        if not came
    ]
    return sum(runs) / count, fmean(runs)


def delays_s(netem):
    return [each.time_s - number / 1000 for number, each in through(netem, 10_000)]


@pytest.mark.parametrize(
    ("netem", "loss", "burst"),
    [
        ("loss 10%", 0.1, 1 / 0.9),
        ("drop random 20", 0.2, 1 / 0.8),
        ("loss gemodel 5% 25%", 5 / 30, 4),
        ("loss gemodel 10%", 0.1, 1 / 0.9),
        ("loss gemodel 5% 20% 60% 2%", (5 * 0.6 + 20 * 0.02) / 25, None),
        ("loss state 4% 20%", 4 / 24, 5),
        ("loss state 5% 20% 30% 60% 0%", 0.25 / (1 + 0.25 + 0.125), 2),
        ("loss state 0% 100% 0% 100% 10%", 0.1 / 1.1, 1),
        ("loss 10% 25%", 0.018, None),
    ],
)
def test_loss_models_match_their_closed_forms(netem, loss, burst):
    measured_loss, measured_burst = loss_and_burst(netem)
    assert measured_loss == pytest.approx(loss, rel=0.08)
    assert burst is None or measured_burst == pytest.approx(burst, rel=0.06)


def test_gilbert_loss_has_the_mean_and_burst_that_were_asked_for():
    assert loss_and_burst(Profile().with_loss(0.3, 4)) == pytest.approx((0.3, 4), rel=0.05)


def test_a_seed_loses_the_same_datagrams_whatever_their_size():
    def numbers(**options):
        return [number for number, _ in through("loss 30%", 200, **options)]

    assert numbers(size=4) == numbers(size=900) != numbers(seed=2)


def test_jitter_is_uniform_within_its_bounds_or_has_that_deviation():
    uniform = delays_s("delay 50ms 10ms")
    assert (min(uniform), max(uniform)) == pytest.approx((0.04, 0.06), abs=2e-4)
    for name in ("normal", "pareto", "paretonormal"):
        spread = delays_s(f"delay 100ms 10ms distribution {name}")
        assert fmean(spread) == pytest.approx(0.1, abs=0.002)
        assert 0.006 < pstdev(spread) < 0.011


def test_jitter_reorders_unless_there_is_a_rate():
    for netem, in_order in (("delay 20ms 10ms", False), ("delay 20ms 10ms rate 100mbit", True)):
        numbers = [number for number, _ in through(netem, 500)]
        assert (numbers == sorted(numbers)) == in_order


def test_reorder_sends_every_nth_at_once():
    early = [n for n, each in through("delay 50ms reorder 100% gap 5", 20) if each.time_s < 0.04]
    assert early == [4, 9, 14, 19]


@pytest.mark.parametrize(
    ("rate", "seconds"), [("80kbit", 0.1), ("10kbps", 0.1), ("80kbit 100", 0.2)]
)
def test_rate_spaces_the_packets_with_their_ip_and_udp_headers(rate, seconds):
    assert through(f"rate {rate}", 10, size=100 - 28, interval_s=0)[-1][1].time_s == pytest.approx(
        seconds
    )


def test_the_limit_counts_packets_that_wait_out_their_delay():
    assert [number for number, _ in through("delay 1s limit 5", 20)] == list(range(5))


def test_duplication_and_corruption():
    assert len(through("duplicate 10%")) == pytest.approx(33_000, rel=0.01)
    flips = [
        (int.from_bytes(each.data) ^ n).bit_count()
        for n, (_, each) in enumerate(through("corrupt 20%"))
    ]
    assert (fmean(flips), max(flips)) == pytest.approx((0.2, 1), rel=0.05)


def flipped(profile):
    return np.unpackbits(
        np.frombuffer(b"".join(each.data[4:] for _, each in through(profile, 1500, 1000)), np.uint8)
    )


def test_bit_errors_have_their_rate_and_may_come_in_bursts(tmp_path):
    (path := tmp_path / "bursts.toml").write_text("version = 1\nber = 1e-3\nber_burst_bits = 32")
    even, bursty = flipped(load_link(ber=1e-3)), flipped(load_link(path))
    assert (even.mean(), bursty.mean()) == pytest.approx((1e-3, 1e-3), rel=0.15)
    assert (bursty[1:] & bursty[:-1]).sum() > 50 * (even[1:] & even[:-1]).sum()


def test_noise_at_11_db_flips_the_expected_share_and_gives_soft_values():
    assert flipped(load_link(snr_db=11)).mean() == pytest.approx(1.9e-4, rel=0.1)
    delivery = through(load_link(snr_db=3), 1, 500)[0][1]
    assert np.packbits(delivery.soft < 0).tobytes() == delivery.data


def test_a_trace_gives_1500_bytes_at_each_line_and_loops(tmp_path):
    (tmp_path / "cell.trace").write_text("10\n10\n30\n")
    (path := tmp_path / "cell.toml").write_text('version = 1\ntrace = "cell.trace"')
    times_s = [each.time_s for _, each in through(load_link(path), 5, size=1472, interval_s=0)]
    assert times_s == pytest.approx([0.01, 0.01, 0.03, 0.04, 0.04])


def test_a_trace_alone_is_a_link_that_counts_headers_and_leaves_the_way_back_free(tmp_path):
    (path := tmp_path / "cell.trace").write_text("10\n20\n")
    link = load_link(trace=path)
    assert [through(link, 1, size=size)[0][1].time_s for size in (1472, 1473)] == [0.01, 0.02]
    assert link.phases[0].reverse == Profile().phases[0].reverse


@pytest.mark.parametrize(
    ("shape", "spread_s"), [("", 0.01 / 3**0.5), ("distribution normal", 0.01)]
)
def test_a_delays_correlation_leaves_its_spread_whole_and_barely_shows(shape, spread_s):
    """netem's `tabledist` takes its correlated 32-bit draw modulo the jitter, or the table."""
    arrivals = through(f"delay 50ms 10ms 80% {shape}", 4000, interval_s=1)
    delays_s = np.array([each.time_s - number for number, each in arrivals])
    assert delays_s.std() == pytest.approx(spread_s, rel=0.05)
    assert abs(np.corrcoef(delays_s[1:], delays_s[:-1])[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("limit", "slots"),
    [("", [1] * 5), ("packets 2", [1, 1, 2, 2, 3]), ("bytes 300", [1, 1, 1, 2, 2])],
)
def test_a_slot_lets_out_what_has_gathered_until_a_limit_is_reached(limit, slots):
    arrivals = through(f"delay 1ms slot 20ms {limit}", 5, size=100, interval_s=0)
    assert [each.time_s for _, each in arrivals] == pytest.approx([0.02 * n for n in slots])


def test_ecn_still_drops_packets_that_do_not_ask_for_marks():
    assert len(through("loss 10% ecn", 2000)) == len(through("loss 10%", 2000)) < 1900


def test_phases_loop_and_each_direction_has_its_own_settings(tmp_path):
    (path := tmp_path / "blink.toml").write_text(
        'version = 1\nloop = true\n[[phase]]\nduration = "2s"\n'
        '[[phase]]\nduration = "1s"\nforward.netem = "loss 100%"'
    )
    assert [number for number, _ in through(load_link(path), 7, interval_s=1)] == [0, 1, 3, 4, 6]
    assert load_link(path).phases[1].reverse == Profile().phases[0].reverse
