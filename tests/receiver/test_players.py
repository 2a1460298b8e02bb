"""What a player is sent, on a clock that the tests move."""

import io
import re
import socket
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from aiortc.codecs.h264 import h264_depayload
from aiortc.rtp import RtpPacket

from mdstream.media.outputs.recording import Still
from mdstream.media.outputs.ts_writer import TICK_S
from mdstream.receiver.players import Player
from tests.beeps import VIDEO, beep_of_frame, flash, lags_s, program_clock_s

both_schemes = pytest.mark.parametrize("screen", ["udp", "rtp"], indirect=True)


class Screen:
    """A player, with all that has been sent to it."""

    def __init__(self, scheme, client):
        self.is_rtp, self._client = scheme == "rtp", client
        self.now_s, self.datagrams = 500.0, []
        self.player = Player(f"{scheme}://127.0.0.1:{client.getsockname()[1]}", None, self._clock)

    def _clock(self):
        return self.now_s

    def wait(self, seconds):
        end_s = self.now_s + seconds
        while self.now_s < end_s:
            self.now_s = min(self.now_s + TICK_S, end_s)
            self.player.keep_time()
            with suppress(BlockingIOError):
                for _ in range(100):
                    self.datagrams.append(self._client.recv(2000))

    def play(self, count, video=VIDEO, has_sound=False, speed=1.0, is_ending=False):
        for number in range(count):
            frame = (
                flash(number) if video.plane_shapes == VIDEO.plane_shapes else video.gray_frame()
            )
            still = Still(frame, video, 1, [beep_of_frame(number)] * has_sound)
            self.player.show(still, self.now_s, is_ending)
            self.wait(1 / video.fps / speed)

    def frames(self):
        """The time and width of each."""
        if not self.is_rtp:
            assert all(len(each) % 188 == 0 and len(each) <= 1316 for each in self.datagrams)
            with av.open(io.BytesIO(b"".join(self.datagrams)), format="mpegts") as container:
                return [(each.time, each.width) for each in container.decode(video=0)]
        packets = [RtpPacket.parse(each) for each in self.datagrams]
        assert {(each.payload_type, each.ssrc) for each in packets} == {(96, packets[0].ssrc)}
        ticks = [(each.timestamp - packets[0].timestamp) % 2**32 for each in packets if each.marker]
        data = b"".join(h264_depayload(each.payload) for each in packets)
        with av.open(io.BytesIO(data), format="h264") as container:
            widths = [each.width for each in container.decode(video=0)]
        return list(zip(np.divide(ticks, 90_000), widths, strict=True))

    def steps_s(self):
        return np.diff([time_s for time_s, _ in self.frames()]).tolist()


@pytest.fixture
def screen(request):
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.bind(("127.0.0.1", 0))
        client.setblocking(False)
        made = Screen(getattr(request, "param", "udp"), client)
        with closing(made.player):
            yield made


@both_schemes
@pytest.mark.parametrize("has_sound", [False, True])
def test_a_frame_leaves_as_it_is_shown(screen, has_sound):
    for number in range(12):
        screen.play(1, has_sound=has_sound)
        assert number < 2 or len(screen.frames()) == number + 1


@both_schemes
def test_after_a_restart_the_clock_is_true_and_the_format_is_the_new_one(screen):
    screen.play(4, replace(VIDEO, width=32, fps=Fraction(5)))
    screen.wait(3)
    screen.play(10)
    (first_s, _), *others = screen.frames()
    assert [t - first_s for t, width in others if width == 64] == pytest.approx(
        [3.8 + 0.04 * number for number in range(10)], abs=1e-4
    )
    assert screen.steps_s()[:3] == pytest.approx([0.2] * 3, abs=1e-4)
    assert len(others) == 13 if screen.is_rtp else max(screen.steps_s()) < 0.75


@both_schemes
def test_frames_that_are_played_unevenly_are_stamped_evenly(screen):
    for speed in (0.5, 4, 4, 0.5, 0.4, 9):
        screen.play(1, speed=speed)
    assert screen.steps_s() == pytest.approx([0.04] * 5, abs=1e-4)


@both_schemes
@pytest.mark.parametrize("speed", [0.8, 1.3])
def test_a_stream_that_is_played_slower_or_faster_keeps_to_real_time(screen, speed):
    screen.play(100, speed=speed)
    assert min(screen.steps_s()) > 0.039
    assert sum(screen.steps_s()) == pytest.approx(4 / speed, abs=0.2)


def test_the_last_frames_all_go_out_however_fast_they_come(screen):
    screen.play(30, speed=100, is_ending=True)
    assert len(screen.frames()) == 30


def test_sound_that_a_restart_brings_is_in_step_and_needs_no_new_track(screen, tmp_path):
    screen.play(9)
    screen.wait(2.5)
    screen.play(25)
    screen.play(50, has_sound=True)
    (path := tmp_path / "a.ts").write_bytes(b"".join(screen.datagrams))
    with av.open(path) as container:
        heard = [(each.time, abs(each.to_ndarray()).max()) for each in container.decode(audio=0)]
    first_s = screen.frames()[-50][0]
    assert np.diff([time_s for time_s, _ in heard]) == pytest.approx(1024 / 48_000, abs=1e-4)
    assert next(t for t, level in heard if level > 0.1) == pytest.approx(first_s + 0.4, abs=0.022)


def test_sound_stays_in_step_when_frames_have_waited_for_the_encoder(screen, tmp_path):
    start_s = screen.now_s
    for number in range(50):
        screen.wait(max(start_s + number / 25 + 0.25 * (number == 3) - screen.now_s, 0))
        still = Still(flash(number), VIDEO, 1, [beep_of_frame(number)])
        screen.player.show(still, start_s + number / 25)
    screen.wait(TICK_S)
    (path := tmp_path / "a.ts").write_bytes(b"".join(screen.datagrams))
    assert lags_s(path) == pytest.approx([0, 0], abs=0.022)


@pytest.mark.parametrize("fps", [Fraction(1, 2), Fraction(8), Fraction(120)])
def test_the_programs_clock_is_real_time_and_comes_every_tenth_of_a_second(screen, fps):
    screen.play(6, replace(VIDEO, fps=fps))
    screen.wait(1)
    times_s = program_clock_s(b"".join(screen.datagrams))
    assert min(np.diff(times_s)) >= 0 and max(np.diff(times_s)) <= 0.06
    assert times_s[-1] == pytest.approx(6 / fps + 1, abs=0.06)
    assert 0.1 < screen.frames()[0][0] < 0.3


@pytest.mark.parametrize("screen", ["rtp"], indirect=True)
def test_the_sdp_has_a_level_for_any_stream_and_then_the_streams_own(screen, tmp_path, monkeypatch):
    def stated():
        return re.search(r"profile-level-id=(\w{6})\n", next(Path().glob("*.sdp")).read_text())[1]

    monkeypatch.chdir(tmp_path)
    screen.player.write_sdp()
    assert stated() == "42c034"
    screen.play(1)
    data = b"".join(h264_depayload(RtpPacket.parse(each).payload) for each in screen.datagrams)
    assert stated() == data.partition(b"\0\0\1\x67")[2][:3].hex() < "42c034"
