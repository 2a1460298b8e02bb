import math

import pytest
from pytest import approx

from mdstream.session.paths.selection import TrafficShape
from mdstream.session.sending.payload import Priority, Slot
from mdstream.wire.rtcp.messages import Request, probe_name
from tests.session.scripted import PROBE, Net, Sizes


def serving(net=None):
    net, picture, sound = net or Net(), Sizes(b"a"), Sizes(b"s", Priority.SOUND)
    net.scheduler.add(picture)
    net.scheduler.add(sound)
    return net, picture, sound


def letters(net, now_s):
    return "".join(data[:1].decode() for _, data in net.scheduler.poll(now_s))


def test_with_nothing_to_send_and_nobody_to_probe_it_sleeps():
    net, picture, _ = serving()
    assert net.scheduler.poll(1.0) == [] and net.next_send_s(2.0) == math.inf
    assert picture.asked_s == [1, 2]


def test_paced_packets_leave_at_the_ceiling_with_their_numbers_and_are_logged():
    net, picture, _ = serving()
    picture.add(2, name=(4, 5))
    assert net.scheduler.poll(1.0) == [(0, b"a" * 1000)]
    assert net.scheduler.next_send_s == approx(1.01)
    assert [letters(net, now_s) for now_s in (1.009, 1.01)] == ["", "a"]
    assert picture.slots == [Slot(0, 0, 1.0), Slot(0, 1, 1.01)]
    assert net.logs[0].newest == (0, 1, 1.01, 2000, (4, 5))


def test_a_packet_with_a_time_of_its_own_leaves_then_and_the_paced_ones_pay_for_it():
    net, picture, sound = serving()
    picture.add(2)
    sound.add(2, 500, due_s=1.002, is_numbered=False)
    assert letters(net, 1.0) == "a" and net.next_send_s(1.0) == 1.002
    assert letters(net, 1.002) == "ss" and net.next_send_s(1.002) == approx(1.02)
    assert (net.logs[0].newest.number, net.logs[0].total_bytes) == (0, 2000)


def test_of_two_that_are_ready_the_higher_priority_goes_first():
    net, picture, sound = serving()
    picture.add(due_s=0.5)
    sound.add()
    assert letters(net, 1.0) == "sa"


def test_packets_with_their_own_times_take_the_paths_by_their_turns():
    net, picture, sound = serving(Net(3))
    picture.add(due_s=0.0, turn=4)
    sound.add(due_s=0.0, turn=5, is_numbered=False)
    assert [path for path, _ in net.scheduler.poll(0.0)] == [2, 1]
    assert picture.slots == [Slot(1, 0, 0.0)]


def test_only_a_numbered_packet_is_ever_sent_into_a_dead_path():
    net, picture, sound = serving(Net(2).log(0.0))
    for now_s in (0.04, 1.6):
        net.log(now_s - 0.04).report(now_s, net.logs[0].newest)
    picture.add(40, 10, due_s=0.0, turn=1)
    sound.add(40, 10, due_s=0.0, turn=1, is_numbered=False)
    net.scheduler.poll(1.6)
    assert [sum(slot.path for slot in each.slots) for each in (picture, sound)] == [1, 0]


def test_a_packet_that_is_withdrawn_costs_nothing():
    net, picture, _ = serving()
    picture.add(size=0)
    picture.add()
    assert letters(net, 1.0) == "a" and net.logs[0].newest.number == 0


def test_paced_packets_that_are_nearly_due_join_a_batch_but_do_not_start_one():
    net, picture, sound = serving()
    net.link.expect(TrafficShape(0.4, batch_s=0.008))
    picture.add(9, 500)
    sound.add(due_s=1.001)
    assert letters(net, 1.0) == "aa"
    sound.waiting.clear()
    assert letters(net, 1.009) == ""


@pytest.mark.parametrize(("is_idle", "sent"), [(True, "a"), (False, "aa")])
def test_time_is_made_up_after_waking_late_but_not_after_having_nothing_to_pace(is_idle, sent):
    net, picture, sound = serving()
    sound.add(due_s=9.0)
    picture.add(1 if is_idle else 9)
    letters(net, 1.0)
    picture.add(9)
    assert letters(net, 2.0) == sent


def test_a_paced_packet_is_told_how_late_it_will_be():
    net, picture, _ = serving(Net().two_way())
    net.path().delay.base_s += 0.03
    picture.add()
    net.scheduler.poll(0.05), net.scheduler.poll(0.06)
    assert picture.slots == [(0, 2, 0.06, approx(0.03), False)]


def test_a_sender_report_follows_other_packets_on_their_path_and_counts_against_the_ceiling():
    net, picture, _ = serving(Net(2))
    net.control.report = b"r" * 500
    assert letters(net, 0.5) == ""
    picture.add(due_s=1.0, turn=0)
    picture.add(due_s=1.0, turn=1)
    assert [(path, data[:1]) for path, data in net.scheduler.poll(1.0)][1:] == [
        (1, b"a"),
        (1, b"r"),
    ]
    assert (net.pacer.free_s, net.control.asked_s) == (approx(1.025), 1.0)
    picture.add(2)
    net.control.report = b"r" * 500
    assert letters(net, 1.025) == "ar" and net.scheduler.next_send_s == approx(1.04)


def test_every_payload_hears_all_feedback():
    net, picture, sound = serving(Net().log(0.0))
    message, request = net.acknowledge(0.04), Request(7, 0, 1, b"")
    net.scheduler.hear(request, 0.05)
    assert picture.heard == sound.heard == [(message, 0.04), (request, 0.05)]


def probed(paths=1):
    """Each path's first probe has been acknowledged, at 0.09 s."""
    net = Net(paths).two_way()
    for path in range(paths):
        assert net.scheduler.poll(0.05 + path / 1000) == [(path, PROBE)]
    net.acknowledge(0.1)
    return net


def test_an_idle_path_is_probed_four_times_a_second_by_a_name_that_reports_know():
    net = probed(2)
    assert net.next_send_s(0.1) == approx(0.3) and net.scheduler.poll(0.299) == []
    assert net.scheduler.poll(net.next_send_s(0.1)) == [(0, PROBE)]
    assert net.control.probed[-1] == (0, 2, approx(0.3), 0, False)
    assert net.scheduler.next_send_s == approx(0.301)
    assert net.logs[1].newest.name == probe_name(1, 1) == (1, 2**15 + 1)


@pytest.mark.parametrize(
    ("size", "span_s", "rate_bps", "queue_s", "wait_s"),
    [
        (100, 0, 8e5, 0.025, 0.25),
        (100, 0, 8e5, 0.026, 0.05),
        (101, 0, 8e5, 0.026, 0.025),
        (101, 0.4, 8e5, 0, 0.05),
        (101, 0, 64e3, 0, 0.1),
        (101, 0, 8e3, 0, 0.25),
    ],
)
def test_it_is_probed_sooner_with_packets_in_doubt_or_a_queue(
    size, span_s, rate_bps, queue_s, wait_s
):
    net = probed().log(0.2, 2, size, gap_s=span_s)
    net.set_rate(rate_bps)
    net.path().delay.queue_s, net.path().holds_packets = queue_s, True
    assert net.next_send_s(0.2) == approx(0.2 + span_s + wait_s)


def test_a_busy_path_is_probed_once_a_second_within_the_ceiling_and_none_after_the_end():
    net = probed()
    net.acknowledge(1.0)
    net.log(1.04)
    assert net.next_send_s(1.04) == approx(1.05)
    net.pacer.free_s = 1.06
    assert net.next_send_s(1.04) == 1.06
    net.control.has_ended = True
    assert net.next_send_s(1.04) == math.inf


def test_a_full_window_holds_back_paced_packets_and_not_sound():
    net, picture, sound = serving(probed().log(0.1, 99))
    picture.add()
    sound.add(due_s=0.1, is_numbered=False)
    assert letters(net, 0.1) == "s"


@pytest.mark.parametrize("is_two_way", [True, False])
def test_only_probes_go_into_a_stalled_link(is_two_way):
    net, picture, sound = serving(
        Net().two_way().stall(1.0, 4.04) if is_two_way else Net().log(0.0)
    )
    if not is_two_way:
        net.report(0.04, net.logs[0].newest)
        for now_s in (1.0, 2.0, 3.0, 4.0):
            net.log(now_s - 0.5).report(now_s)
    picture.add()
    sound.add(due_s=4.1, is_numbered=False)
    before_bytes = net.logs[0].total_bytes
    assert letters(net, 4.1) == "p" and letters(net, 4.11) == ""
    assert [slot.is_withheld for slot in sound.slots] == [True] and not picture.slots
    assert net.logs[0].total_bytes == before_bytes + len(PROBE)
    net.acknowledge(4.14) if is_two_way else net.report(4.14, net.logs[0].newest)
    assert letters(net, 4.14) == "a"


def test_polling_notices_that_the_partner_has_gone():
    net = probed()
    assert letters(net, 0.8) == "" and net.receivers.partner is None


def test_sound_takes_its_time_on_a_narrow_path_from_the_paced_packets():
    net, picture, sound = serving(probed())
    net.set_rate(1.6e5)
    picture.add(2)
    sound.add(due_s=0.1, is_numbered=False)
    assert letters(net, 0.1) == "s" and net.scheduler.next_send_s == approx(0.15)
