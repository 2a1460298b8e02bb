"""Policers, token buckets and queues, against their definitions and against Linux."""

import math
import shutil
import subprocess
import sys
from collections import deque
from itertools import pairwise

import pytest

from mdstream.errors import UsageError
from mdstream.link.channel import Link
from mdstream.link.netem import parse_netem
from mdstream.link.profile import load_link


def passages(link, count, interval_s, size=1000):
    """What became of IP packets of one size."""
    channel, seen = Link(load_link(netem=link) if isinstance(link, str) else link, 1).forward, []
    channel.on_passage = lambda _, each: seen.append(each)
    for number in range(count):
        channel.send(bytes(size - 28), number * interval_s)
    assert [each.time_s for each in channel.receive(math.inf)] == sorted(
        each.arrival_s for each in seen if each.fate == "arrived"
    )
    assert channel.counters.dropped == sum(each.fate != "arrived" for each in seen)
    return seen


def arrivals_s(*given):
    return [each.arrival_s for each in passages(*given) if each.fate == "arrived"]


def test_a_policer_passes_its_burst_and_then_its_rate_and_delays_nothing():
    seen = passages("police rate 400kbit burst 10000", 2001, 0.005)
    passed = [each for each in seen if each.fate == "arrived"]
    assert len(passed) == 10 + 10 * 50 and all(each.arrival_s == each.sent_s for each in passed)
    assert [each.fate for each in seen[:14]] == ["arrived"] * 13 + ["policed"]


def test_a_token_bucket_lets_a_burst_through_and_queues_the_rest_up_to_its_limit():
    assert arrivals_s("tbf rate 80kbit burst 3000 limit 4000", 20, 0) == pytest.approx(
        [0, 0, 0, 0.1, 0.2, 0.3, 0.4]
    )


def test_a_peak_rate_spaces_the_burst_and_a_packet_too_large_for_the_bucket_never_passes():
    bucket = "tbf rate 80kbit burst 5000 limit 9000 peakrate 800kbit mtu 1000"
    assert arrivals_s(bucket, 3, 0) == pytest.approx([0, 0.01, 0.02])
    assert arrivals_s(bucket, 3, 1, 1001) == arrivals_s("police rate 1mbit burst 999", 3, 1) == []


_BURST = """
import socket
with socket.socket(type=socket.SOCK_DGRAM) as end:
    end.bind(("127.0.0.1", 0))
    for _ in range(30):
        end.sendto(bytes(958), end.getsockname())
"""


@pytest.mark.parametrize(
    "qdiscs",
    [
        ["limit 4500"],
        ["latency 20s"],
        ["limit 1", "bfifo limit 7500"],
        ["limit 1", "pfifo limit 6"],
    ],
)
def test_linux_passes_queues_and_drops_the_same_of_a_burst(qdiscs):
    """The rate is so low that no token comes while the test runs."""
    own, *child = qdiscs
    bucket = f"tbf rate 1kbit burst 3200 {own}"
    setup = [f"tc qdisc add dev lo root handle 1: {bucket}", "ip link set lo up mtu 1500"]
    setup = " && ".join(setup + [f"tc qdisc add dev lo parent 1:1 {each}" for each in child])
    if not shutil.which("unshare") or subprocess.call(["unshare", "-rn", "sh", "-c", setup]):
        pytest.skip("needs a network namespace, tc and tbf")
    script = f'{setup} && "$0" -c "$1" && tc -s qdisc show dev lo root'
    command = ["unshare", "-rn", "sh", "-c", script, sys.executable, _BURST]
    words = subprocess.run(command, capture_output=True, text=True, timeout=30).stdout.split()
    passed, queued = words[words.index("pkt") - 1], words[words.index("backlog") + 2]
    came_s = arrivals_s(" ".join([bucket, *child]), 30, 0)  # With loopback's header, 1,000 bytes.
    assert (int(passed), queued) == (came_s.count(0), f"{len(came_s) - came_s.count(0)}p")


@pytest.mark.parametrize(
    ("queue", "held"), [("bfifo limit 5000", 5), ("pfifo limit 7", 7), ("bfifo latency 305ms", 3)]
)
@pytest.mark.parametrize("delay_s", [0, 5])
def test_a_queue_has_its_own_size_whatever_the_delay(queue, held, delay_s):
    came_s = arrivals_s(f"delay {delay_s}s rate 80kbit {queue}", 20, 0)
    assert came_s == pytest.approx([delay_s + 0.1 * (n + 1) for n in range(held + 1)])


def test_what_has_queued_leaves_at_the_rate_of_the_next_phase(tmp_path):
    (path := tmp_path / "step.toml").write_text(
        'version = 1\nnetem = "pfifo"\n[[phase]]\nduration = "150ms"\nnetem = "rate 80kbit"\n'
        '[[phase]]\nnetem = "rate 800kbit"'
    )
    assert arrivals_s(load_link(path), 4, 0) == pytest.approx([0.1, 0.2, 0.21, 0.22])


def test_a_queue_before_a_trace_is_timed_by_it(tmp_path):
    (path := tmp_path / "cell.trace").write_text("100\n")
    link = load_link(netem="delay 1s bfifo latency 250ms", trace=path)
    assert arrivals_s(link, 9, 0, 1500) == pytest.approx([1.1, 1.2, 1.3])


def codel_drops_s(arrivals, sending_s):
    """CoDel as its paper tells it: a real queue, looked at as each packet is taken from it."""
    waiting, drops_s, now_s = deque(arrivals), [], 0.0
    long_until_s, drop_s, count, first_count, is_dropping = None, -math.inf, 0, 0, False
    while waiting:
        now_s = max(now_s, queued_s := waiting.popleft())
        if now_s - queued_s < 0.005 or len(waiting) < 2 or waiting[1] > now_s:
            long_until_s, is_dropping = None, False
        elif long_until_s is None:
            long_until_s = now_s + 0.1
        elif now_s > long_until_s and (now_s >= drop_s or not is_dropping):
            count += 1
            if not is_dropping:
                count = max(count - 1 - first_count, 1) if now_s - drop_s < 1.6 else 1
                first_count, drop_s, is_dropping = count, now_s, True
            drop_s += 0.1 / math.sqrt(count)
            drops_s.append(now_s)
            continue
        now_s += sending_s
    return drops_s


def test_codel_drops_first_after_an_interval_and_then_by_the_inverse_square_root():
    seen = passages("rate 8mbit codel", 1000, 0.0005)
    turns_s = [a.arrival_s for a, b in pairwise(seen) if b.fate == "overflowed"]
    assert turns_s[0] == pytest.approx(0.11, abs=0.003)
    gaps_s = [0.1 / math.sqrt(count) for count in range(1, 7)]
    assert [b - a for a, b in pairwise(turns_s)][:6] == pytest.approx(gaps_s, abs=0.002)


@pytest.mark.parametrize(("kbits", "load"), [(8000, 1.03), (500, 1.1), (500, 0.95)])
def test_codel_drops_as_many_as_one_that_looks_at_what_is_left_behind(kbits, load):
    interval_s = 8 / kbits / load
    seen = passages(f"rate {kbits}kbit codel", 6000, interval_s)
    expected = len(codel_drops_s([each.sent_s for each in seen], 8 / kbits))
    assert sum(each.fate == "overflowed" for each in seen) == pytest.approx(expected, rel=0.05)
    assert sorted(each.queue_s for each in seen)[3000] < max(0.04, 5 * 8 / kbits)


@pytest.mark.parametrize(
    "netem",
    [
        "delay 20ms police rate 300kbit burst 15k",
        "loss 1% tbf rate 1mbit burst 32kbit latency 50ms peakrate 2mbit minburst 1540",
        "codel target 10ms noecn tbf rate 1mbit buffer 10k/8 limit 1 delay 5ms",
        "tbf rate 1mbit burst 10k overhead 14 pfifo limit 9 police rate 2mbit burst 1m drop",
    ],
)
def test_the_tc_commands_read_back_as_the_same_link(netem):
    link = load_link(netem=netem)
    assert parse_netem(link.tc_command("eth0")) == link.phases[0].forward


def test_a_shown_qdisc_may_be_pasted_and_a_rate_of_0_takes_one_away():
    shown = "qdisc tbf 8001: root refcnt 2 rate 1Mbit burst 10Kb lat 50ms"
    assert parse_netem(shown) == parse_netem("tbf rate 1mbit burst 10240 limit 16490")
    phase = load_link(
        netem="police rate 1mbit burst 9k drop 5%", reverse_netem="police rate 0"
    ).phases[0]
    assert phase.forward.policer and not phase.reverse.policer and phase.reverse.loss.probability


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"netem": "polise rate 1mbit"}, "did you mean 'police'"),
        ({"netem": "police 300kbit"}, "police rate 300kbit burst 15k"),
        ({"netem": "police rate 300kbit"}, "police rate 300kbit burst 15k"),
        ({"netem": "police rate 1mbit brust 9k"}, "did you mean 'burst'"),
        ({"netem": "police rate 1mbit burst 9k conform-exceed ok"}, "not drop"),
        ({"netem": "tbf rate 1mbit burst 10k"}, "tbf rate 1mbit burst 10k latency 50ms"),
        ({"netem": "tbf rate 1mbit burst 10k latency 50"}, "40ms"),
        ({"netem": "tbf rate 1mbit burst 10k latency 1s limit 9k"}, "not both"),
        ({"netem": "tbf rate 1mbit burst 0 limit 9k"}, "above 0"),
        ({"netem": "rate 1mbit bfifo 300ms"}, "latency"),
        ({"netem": "rate 1mbit fq_codel"}, "did you mean 'codel'"),
        ({"netem": "rate 1mbit codel pfifo"}, "one queue"),
        ({"netem": "codel"}, "rate 2mbit"),
        ({"netem": "rate 1mbit tcp"}, "--traffic tcp"),
        ({"traffic": "tcp"}, "rate 2mbit"),
        ({"traffic": "tpc"}, "tcp"),
        ({"traffic": "tcp 3"}, "tcp flows 2"),
        ({"traffic": "udp"}, "udp rate 500kbit"),
        ({"traffic": "udp rate 500k"}, "500kbit"),
        ({"traffic": "stream flows 9"}, "8 of them"),
    ],
)
def test_a_wrong_setting_is_shown_the_right_spelling(options, shown):
    with pytest.raises(UsageError, match=shown):
        load_link(**options)


def test_a_qdisc_as_a_profiles_key_is_shown_its_place(tmp_path):
    (path := tmp_path / "sim.toml").write_text('version = 1\npolice = "rate 1mbit burst 9k"')
    with pytest.raises(UsageError, match='netem = "police rate'):
        load_link(path)


def test_netems_limit_does_not_count_what_is_in_the_queue():
    assert len(arrivals_s("limit 5 rate 80kbit pfifo limit 50", 30, 0)) == 30


def test_codel_spares_a_queue_of_one_packet_however_slow_the_link():
    channel = Link(load_link(netem="rate 80kbit codel"), 1).forward
    for time_s in [0, *(number / 10 for number in range(100))]:
        channel.send(bytes(972), time_s)
    assert not channel.counters.dropped


def test_codel_takes_up_its_last_rate_of_drops_when_a_queue_soon_comes_back():
    times_s = [start_s + n / 1300 for start_s in (0, 1.5, 3) for n in range(1300)]
    channel = Link(load_link(netem="rate 8mbit codel"), 1).forward
    for time_s in times_s:
        channel.send(bytes(972), time_s)
    assert channel.counters.dropped == pytest.approx(len(codel_drops_s(times_s, 0.001)), rel=0.03)
