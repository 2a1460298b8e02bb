import logging
import math
from dataclasses import replace
from unittest.mock import Mock

import pytest

from mdstream.options import Coding, LossRange, Protection, Rate, Settings
from mdstream.session.ends import chooser
from mdstream.session.ends.chooser import Chooser
from mdstream.session.paths.link import ReceiverSummary
from tests.session.fakes import VIDEO

DEFAULT = Settings(Rate(1e5)).for_stream(VIDEO)
"""Its GOFs have four frames, and last half a second."""
UNHEARD = ReceiverSummary(0, -math.inf, math.inf)


@pytest.fixture(autouse=True)
def payloads(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(chooser, "GofSender", Mock(return_value=Mock(group_frames=4, kind="gofs")))
    monkeypatch.setattr(chooser, "FrameSender", Mock(return_value=Mock(kind="frames")))


def new_chooser(settings=DEFAULT):
    subject = Chooser(settings, Mock(video=VIDEO), Mock(), 3, "coder")
    choice(subject, 0, 10.0)
    return subject


def choice(subject, frame, now_s, heard=UNHEARD):
    subject._link.receivers.side_effect = {now_s: heard}.__getitem__
    subject.choose(frame, now_s)
    return subject.current.kind


@pytest.mark.parametrize(
    ("given", "kind", "delay_s"),
    [
        (Settings(), "frames", 0.4),
        (Settings(protection=Protection().against("auto")), "frames", 0.4),
        (Settings(coding=Coding(descriptions=4, motion=False)), "frames", 0.4),
        (Settings(coding=Coding(gof=16)), "gofs", 4),
        (Settings(Rate(5000)), "gofs", 1),
        (Settings(coding=Coding(coder="escot")), "gofs", 1),
        (Settings(protection=Protection(LossRange())), "gofs", 1),
        (Settings(protection=Protection().against("none")), "gofs", 1),
        (Settings.preset("balanced"), "gofs", 1),
        (Settings.preset("low-latency"), "gofs", 0.25),
        (replace(Settings.preset("robust"), latency_s=0.2), "frames", 0.2),
    ],
)
def test_the_options_choose_the_kind_of_stream(given, kind, delay_s):
    given = replace(given, rate=Rate(given.rate.bitrate_bps or 1e5)).for_stream(VIDEO)
    subject = new_chooser(given)
    assert (choice(subject, 4, 10.5, ReceiverSummary(1, 10.5, 0.0)), subject.least_delay_s) == (
        kind,
        delay_s,
    )
    assert subject.payloads[0].may_protect_more == (kind == "frames")
    assert subject.sending_s() is subject.payloads[-1].sending_s()


def test_both_payloads_share_the_source_and_the_link():
    subject = new_chooser()
    chooser.GofSender.assert_called_once_with(DEFAULT, subject._source, subject._link, 3, "coder")
    chooser.FrameSender.assert_called_once_with(DEFAULT, subject._source, subject._link, 3)
    subject.current.start.assert_called_once_with(0.0)


@pytest.mark.parametrize(
    ("frame", "now_s", "heard", "cause"),
    [
        (8, 11.0, UNHEARD, None),
        (8, 11.1, UNHEARD, "No reports arrive"),
        (9, 11.1, UNHEARD, None),
        (8, 14.0, ReceiverSummary(0, 12.0, math.inf), None),
        (8, 14.1, ReceiverSummary(0, 12.0, math.inf), "No reports arrive"),
        (8, 16.0, ReceiverSummary(1, 12.0, math.inf), None),
        (4, 10.5, ReceiverSummary(2, 10.5, math.inf), "Several receivers report"),
    ],
)
def test_the_default_falls_back_to_gofs_at_a_gofs_start(frame, now_s, heard, cause, caplog):
    assert choice(new_chooser(), frame, now_s, heard) == ("gofs" if cause else "frames")
    assert caplog.messages == [f"{cause}; sending one-way, in GOFs."] * bool(cause)
    assert choice(new_chooser(replace(DEFAULT, latency_s=0.3)), frame, now_s, heard) == "frames"


@pytest.mark.parametrize(("receivers", "wait_s"), [(0, 0), (2, 1)])
def test_it_goes_back_behind_the_last_gof_once_one_capable_receiver_is_alone(receivers, wait_s):
    subject, alone = new_chooser(), ReceiverSummary(1, 0.0, 20.0)
    choice(subject, 8, 12.0, ReceiverSummary(receivers, 0.0, math.inf))
    assert choice(subject, 9, 19.9 + wait_s, alone) == "gofs"
    assert choice(subject, 10, 20.0 + wait_s, alone) == "frames"
    subject.current.start.assert_called_with(1.3 * 0.5 + 0.1)
    assert choice(subject, 12, 21.0 + wait_s) == "frames"
    assert [each.kind for each in subject.payloads] == ["gofs", "frames"]


def test_new_settings_change_the_kind_without_a_word(caplog):
    subject = new_chooser(DEFAULT.in_gofs())
    subject.follow(replace(DEFAULT, latency_s=0.2))
    assert choice(subject, 1, 10.1) == "frames"
    subject.follow(DEFAULT.in_gofs())
    assert choice(subject, 4, 10.2) == "gofs" and not caplog.messages
