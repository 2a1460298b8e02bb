import math
from dataclasses import replace
from unittest.mock import Mock, call

import pytest
from pytest import approx

from mdstream.errors import UsageError
from mdstream.options import ChannelCode, Coding, Protection, Rate, Settings
from mdstream.session.ends.sender import SenderSession
from mdstream.session.paths.controller import RateLimits
from mdstream.wire.packets.packet import Datagram
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sound_packet import SoundPacket
from mdstream.wire.rtcp.acknowledgement import SoundAcknowledgement
from mdstream.wire.rtcp.messages import Rtcp
from tests.session.fakes import GOF, GOF_S, VIDEO, Handed

KEY = bytes(32)
GOFS = Settings(Rate(5e5), Coding(gof=GOF, descriptions=2), Protection(None, key=KEY))


def sender(settings=GOFS, paths=1):
    """Each GOF is one packet, with no codec behind it."""
    coder = Mock()
    coder.packetize.return_value = [Datagram(0, bytes(100))]
    session = SenderSession(VIDEO, settings, 1, paths, 3, new_coder := Mock(return_value=coder))
    assert new_coder.call_args.args[3] == 3
    return session


def run(session, now_s, until_s):
    sent = []
    while job := session.next_job(now_s):
        job.run()(now_s)
    while now_s < until_s:
        sent += session.poll(now_s, 1000.0)
        now_s = max(session.next_wake_s(now_s), now_s + 0.001)
    return sent


@pytest.mark.parametrize(("latency_s", "used_s"), [(None, 0.4), (0.2, 0.2)])
def test_the_settings_are_fitted_to_the_video_and_set_the_transports_limits(latency_s, used_s):
    session = SenderSession(VIDEO, Settings(Rate(5e5), latency_s=latency_s))
    assert (session.settings.coding.gof, session.gof_s, session.video) == (GOF, GOF_S, VIDEO)
    assert session._scheduler._receivers.limits == RateLimits(5e5, used_s, GOF_S)
    assert (session.linger_s, session.sound_bps, len(session._scheduler._logs)) == (0, 0, 1)
    assert session.ssrc != sender().ssrc == sender().ssrc


def test_a_sender_that_may_be_asked_for_more_lingers_for_two_gofs():
    asked = Settings(Rate(5e5), Coding(GOF, coder="sw-spiht"), Protection(syndrome_feedback=True))
    assert sender(asked).linger_s == 2 * GOF_S


def test_frames_go_from_the_camera_to_datagrams_and_rows_and_the_stream_ends_with_it():
    session = sender()
    session.on_frame = seen = Mock()
    for camera in (Handed("ab", at_s=0.5), Handed("c", True), Handed("", True)):
        assert not session.is_finished
        session.capture(camera, 1.0)
    assert seen.call_args_list == [call(0, "a"), call(1, "b"), call(2, "c"), call(3, None)]
    sent = run(session, 1.0, 9.0)
    assert (0, bytes(100)) in sent and session.is_finished and session.next_wake_s(9.0) == math.inf
    assert Rtcp(KEY).parse(sent[-1].data).captured_unix_s == 1000.5 + 3 / 8
    assert [(row.frames, row.delay_s) for row in session.take_rows()] == [(3, approx(0.7, abs=0.1))]


def test_only_authentic_feedback_on_this_stream_is_heard():
    session = sender()
    session._scheduler.add(payload := Mock(priority=9))
    messages = [SoundAcknowledgement(session.ssrc + other, 0, 0) for other in (0, 1, 0)]
    datagrams = [
        Rtcp(key).pack_sound_acknowledgement(e, 1)
        for key, e in zip((None, KEY, KEY), messages, strict=True)
    ]
    assert [session.receive(each, 2.0) for each in datagrams] == [False, False, True]
    payload.hear.assert_called_once_with(messages[2], 2.0)


def test_sound_begins_at_the_next_frame_as_the_pictures_second_source_and_outlasts_it():
    session = sender(paths=2)
    session.capture(Handed("abcd"), 0.5)
    clock = session.add_sound("stream")
    assert (clock.blocks, clock.patience_s, session.sound_bps) == (25, 2 * GOF_S, 118_400)
    assert (session.clean_sound_bps, sender().clean_sound_bps) == (53_600, 0)
    clock.place, camera = Mock(wraps=clock.place), Handed("e", True, at_s=0.4)
    camera.source_lead = 7
    session.capture(camera, 0.5)
    clock.place.assert_called_once_with(4, 7, 0.4, 0.5)
    sent = run(session, 0.5, 0.6)
    sounds = [(path, PacketReader(KEY).read(data)) for path, data in sent]
    firsts = [
        (path, e.picture_ssrc, e.message.block) for path, e in sounds if isinstance(e, SoundPacket)
    ]
    assert firsts[:2] == [(0, session.ssrc, 25), (1, session.ssrc, 26)]
    session._picture = Mock(is_finished=True)  # The scheduler still has the real one.
    assert not session.is_finished
    for step in range(600, 2000, 20):
        session.poll(step / 1000)
    assert session.is_finished


def test_there_is_no_sound_without_room_or_after_the_end():
    narrow, ended = sender(replace(GOFS, rate=Rate(5e4))), sender()
    ended.capture(Handed(finished=True), 0.0)
    assert narrow.add_sound("source") is None is ended.add_sound("stream")
    with pytest.raises(UsageError, match="--audio needs"):
        narrow.add_sound("stream")


def test_new_settings_reach_the_picture_and_the_sound_but_the_rate_stays():
    session, coded = sender(), Protection(channel_code=ChannelCode.parse("rcpc:1/2"), key=KEY)
    session.change(Settings(Rate(1e9)))
    assert session._chooser._settings == Settings(GOFS.rate)
    session.add_sound("stream")
    session.change(replace(GOFS, protection=coded))
    assert session._sound.protection == coded
