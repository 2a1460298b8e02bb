"""Other flows at the bottleneck, against what is known of each."""

import math
from itertools import cycle
from statistics import fmean

import pytest

from mdstream.lab.virtual.other_stream import OtherStream
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.link.tcp import Reno


def run(profile, seconds, start_s=100.0):
    """The passages of our own few datagrams, and of the other traffic, timed from the start."""
    link, ours, others = Link(profile, 1, OtherStream), [], []
    link.forward.on_passage = lambda data, each: (ours if data else others).append(
        each._replace(sent_s=each.sent_s - start_s)
    )
    for tenth in range(10 * seconds + 1):
        link.forward.send(b"x", start_s + tenth / 10)
    return ours, others


def kbits(passages, start_s, end_s):
    came = (e for e in passages if e.fate == "arrived" and start_s <= e.sent_s < end_s)
    return sum(each.size_bytes for each in came) / 125 / (end_s - start_s)


def test_tcp_fills_a_bottleneck_and_its_queue_and_halves_when_that_overflows():
    link = load_link(netem="delay 50ms rate 2mbit bfifo latency 300ms", traffic="tcp")
    ours, others = run(link, 60)
    assert kbits(others, 10, 60) == pytest.approx(2000, rel=0.01)
    waits_s = [each.queue_s for each in ours[100:] if each.fate == "arrived"]
    # Half of a window of 400 ms leaves 100 ms in the queue.
    assert (min(waits_s), max(waits_s)) == pytest.approx((0.1, 0.3), abs=0.02)


@pytest.mark.parametrize(("percent", "round_trip_s"), [(1, 0.1), (0.25, 0.2)])
def test_under_random_loss_tcp_follows_the_square_root_law(percent, round_trip_s):
    """Mathis, Semke, Mahdavi and Ott: 1.31 segments a round trip, over the root of the loss."""
    link = load_link(netem=f"delay {round_trip_s / 2}s loss {percent}% rate 50mbit", traffic="tcp")
    expected = 1.31 * 12 / round_trip_s / math.sqrt(percent / 100)
    assert kbits(run(link, 200)[1], 20, 200) == pytest.approx(expected, rel=0.15)


def test_tcp_backs_off_in_an_outage_and_comes_back(tmp_path):
    (path := tmp_path / "tunnel.toml").write_text(
        'version = 1\nnetem = "delay 20ms rate 1mbit pfifo limit 20"\nforward.traffic = "tcp"\n'
        '[[phase]]\nduration = "2s"\n[[phase]]\nduration = "10s"\nnetem = "loss 100%"\n[[phase]]'
    )
    others = run(load_link(path), 25)[1]
    assert sum(3 < each.sent_s < 12 for each in others) == 3 and kbits(others, 20, 25) > 950


def test_codel_keeps_the_queue_short_beside_tcp():
    ours, others = run(load_link(netem="delay 20ms rate 4mbit codel", traffic="tcp flows 2"), 20)
    assert fmean(each.queue_s for each in ours[50:]) < 0.015 and kbits(others, 5, 20) > 3500


def test_a_constant_rate_takes_no_notice_of_loss_and_meets_the_policer_too():
    others = run(load_link(netem="police rate 300kbit burst 5k", traffic="udp rate 500kbit"), 20)[1]
    assert len(others) * 9.6 / 20 == pytest.approx(500, rel=0.01)
    assert kbits(others, 1, 20) == pytest.approx(300, rel=0.02)


def test_short_flows_fetch_their_files_and_pause():
    others = run(load_link(netem="delay 10ms rate 20mbit", traffic="short-tcp"), 400)[1]
    assert kbits(others, 0, 400) == pytest.approx(10 * 40 * 8.192 / 10 * 1500 / 1448, rel=0.12)
    assert sum(each.sent_s == 0 for each in others) == 2 * 10


def test_a_download_sends_again_what_was_lost():
    fates = cycle([0.1, 0.1, math.inf, 0.1, 0.1])
    delays_s = []
    flow = Reno(lambda now_s: delays_s.append(next(fates)) or now_s + delays_s[-1], 0.0, 100)
    while not flow.is_finished:
        flow.step(flow.next_s())
    assert delays_s.count(0.1) == 100


def test_flows_keep_to_their_phases_and_may_have_begun_earlier(tmp_path):
    (path := tmp_path / "shared.toml").write_text(
        'version = 1\nnetem = "rate 5mbit"\n'
        + "".join(
            f'[[phase]]\nduration = "2s"\nforward.traffic = "{each}"\n'
            for each in ("udp rate 1mbit ahead 3s", "none", "udp rate 1mbit flows 2")
        )
    )
    others = run(load_link(path), 6)[1]
    rates = [kbits(others, start_s, start_s + 1) for start_s in (-4, -3, 1, 2.5, 5)]
    assert rates == pytest.approx([0, 1000, 1000, 0, 2000], abs=25)


def test_a_flow_that_the_next_phase_has_too_goes_on_as_it_was(tmp_path):
    text = 'version = 1\nnetem = "delay 50ms rate 2mbit pfifo limit 50"\nforward.traffic = "tcp"\n'
    (tmp_path / "one.toml").write_text(text)
    (tmp_path / "many.toml").write_text(text + 'loop = true\n[[phase]]\nduration = "0.37s"')
    one, many = (run(load_link(tmp_path / f"{name}.toml"), 10)[1] for name in ("one", "many"))
    assert one == many


def test_other_traffic_leaves_our_own_losses_as_they_are():
    alone, beside = (
        [each.fate for each in run(load_link(netem="loss 30% rate 5mbit", traffic=flows), 20)[0]]
        for flows in ("none", "udp rate 1mbit")
    )
    assert alone == beside and "lost" in alone


def test_a_second_stream_finds_the_bottleneck_and_keeps_its_warnings_to_itself(caplog):
    link = load_link(netem="delay 40ms rate 400kbit", traffic="stream rate 800kbit latency 200ms")
    assert 250 < kbits(run(link, 6)[1], 4, 6) < 440
    run(load_link(netem="delay 150ms rate 1mbit", traffic="stream rate 100kbit latency 50ms"), 3)
    assert not caplog.text


def test_the_capacity_of_rfc_8867s_first_case_steps_as_it_says():
    link = load_link("rfc8867-variable-capacity")
    rates = [link.phase_at(time_s)[0].forward.capacity_bps for time_s in (39, 41, 61, 81)]
    assert rates == [1e6, 2.5e6, 6e5, 1e6]
