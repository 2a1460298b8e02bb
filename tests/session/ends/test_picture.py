import math
from unittest.mock import Mock, call

import pytest
from pytest import approx

from mdstream.options import Protection, Settings
from mdstream.session.ends.picture import OutgoingPicture
from mdstream.session.sending.payload import Offer, Slot
from mdstream.session.sending.source import Capture, PictureSource
from mdstream.wire.rtcp.messages import Announcement, Rtcp
from tests.session.fakes import FPS, VIDEO


def payload(group_frames):
    subject = Mock(group_frames=group_frames)
    for name, value in {"offer": None, "is_busy": False, "is_stale": False, "encode": None}.items():
        getattr(subject, name).return_value = value
    subject.hold_until_s.return_value = 0.0
    return subject


class Picture:
    def __init__(self, count=0):
        self.gofs, self.frames = payload(4), payload(1)
        self.chooser = Mock(payloads=[self.gofs, self.frames], current=self.gofs)
        self.source = PictureSource(VIDEO, Protection())
        self.subject = OutgoingPicture(self.chooser, self.source)
        self.add(count)

    def add(self, count):
        for number in range(self.subject.frame_count, self.subject.frame_count + count):
            self.subject.add(number, number / FPS, 5.0)

    def coded(self, kind):
        self.subject.next_job(5.0)
        return [each.args[:2] for each in kind.encode.call_args_list]


def test_frames_are_coded_in_the_groups_that_their_payload_wants_and_the_last_may_be_short():
    picture = Picture(5)
    assert picture.coded(picture.gofs) == [(Capture(0, 4, False, 0.0), [0, 1, 2, 3])]
    picture.chooser.choose.assert_called_with(4, 5.0)
    picture.subject.end(5.0)
    assert picture.coded(picture.gofs)[1] == (Capture(4, 1, False, 0.5), [4])


def test_frames_that_were_gathered_for_a_gof_go_to_the_payload_that_takes_over():
    picture = Picture(1)
    picture.chooser.current = picture.frames
    picture.add(1)
    assert picture.coded(picture.frames) == [(Capture(n, 1, False, n / FPS), [n]) for n in (0, 1)]
    picture.frames.is_stale.assert_called_once_with(Capture(0, 1, False, 0.0), 2, 5.0)


def test_a_payload_sends_only_when_those_before_it_have_nothing_and_all_hear_the_feedback():
    picture = Picture()
    picture.frames.offer.return_value = Offer()
    for first, sender in ((Offer(9.0), picture.gofs), (None, picture.frames)):
        picture.gofs.offer.return_value = first
        assert picture.subject.offer(1.0) == (first or Offer())
        assert picture.subject.take("slot") is sender.take.return_value
        assert (sender.offer.call_args, sender.take.call_args) == (call(1.0), call("slot"))
    picture.subject.hear("word", 2.0)
    assert picture.gofs.hear.call_args == picture.frames.hear.call_args == call("word", 2.0)


def test_the_rows_of_frames_come_before_those_of_the_gofs_that_follow_them():
    picture = Picture()
    picture.gofs.take_rows.return_value, picture.frames.take_rows.return_value = [3], [1, 2]
    assert picture.subject.take_rows() == [1, 2, 3]


def test_new_settings_reach_the_payloads_once_and_only_between_jobs():
    picture, settings = Picture(4), Settings(protection=Protection(None))
    picture.gofs.encode.return_value = lambda: lambda _: None
    job = picture.subject.next_job(5.0)
    picture.subject.change(settings)
    picture.chooser.follow.assert_called_once_with(settings)
    assert picture.subject.next_job(5.0) is None and not picture.gofs.change.called
    job.run()(5.0)
    for _ in range(2):
        picture.subject.next_job(5.0)
    assert (
        picture.gofs.change.call_args_list
        == picture.frames.change.call_args_list
        == [call(settings)]
    )
    assert picture.source.protection == settings.protection


def test_it_wakes_for_a_frame_that_is_held_and_each_frames_time_while_any_is_on_its_way():
    picture = Picture(4)
    assert picture.subject.next_wake_s(5.0) == math.inf
    picture.gofs.hold_until_s.return_value = 7.0
    picture.subject.next_job(5.0)
    assert picture.subject.next_wake_s(5.0) == 7
    picture.frames.is_busy.return_value = True
    assert picture.subject.next_wake_s(5.0) == 5 + 1 / FPS


def test_the_end_is_announced_six_times_over_all_paths_once_everything_has_been_sent():
    picture, subject = (picture := Picture(3)), picture.subject
    picture.gofs.encode.return_value = lambda: lambda _: None
    subject.end(5.0)
    assert subject.has_ended and subject.offer(5.0) is None
    job = subject.next_job(5.0)
    assert subject.offer(5.0) is None
    job.run()(5.0)
    picture.frames.is_busy.return_value = True
    assert subject.offer(5.0) is None and not subject.is_finished
    picture.frames.is_busy.return_value = False
    for index in range(6):
        offer = subject.offer(6.0)
        assert offer == (approx(6 + index / 60), 6 - index, False, None) and not subject.is_finished
        datagram = subject.take(Slot(0, 0, 7.0))
        expected = Announcement(
            picture.source.ssrc, picture.source.timestamp(3), round(offer.due_s, 6), True
        )
        assert Rtcp(None).parse(datagram) == expected and datagram[-7] == 203  # RTCP's BYE.
    assert subject.offer(7.0) is None and subject.is_finished and picture.source.has_ended


@pytest.mark.parametrize("count", [0, 4])
def test_it_is_not_announced_for_an_empty_stream_or_again_after_a_last_gof_has_done_so(count):
    picture = Picture(count)
    picture.source.has_ended = count > 0
    assert not picture.subject.is_finished
    picture.subject.end(5.0)
    picture.subject.next_job(5.0)
    assert picture.subject.offer(5.0) is None and picture.subject.is_finished
