"""What a simulation adds to the stream: time for coding, lateness, and sound."""

import json
import subprocess
import sys
from unittest import mock

import av
import numpy as np
import pytest

import mdstream
from mdstream.cli import main
from mdstream.lab.simulate import Simulation
from mdstream.lab.stored_sound import StoredSound, find_lag
from mdstream.lab.virtual.loop import VirtualLoop
from mdstream.media.sound.clock import SoundClock
from mdstream.media.sound.samples import Chunk, silence
from mdstream.options import Coding, Rate, Settings
from tests.beeps import Sound, write_clip, write_tracks
from tests.videos import noise, scene

VIDEO, FRAMES = scene(64, 48)
NEAR = mdstream.load_link(netem="delay 20ms")
GOFS = Settings(Rate(200e3), Coding(gof=8))


def run(latency_s=0.2, link=NEAR, settings=None, **more):
    settings = settings or Settings(Rate(200e3), latency_s=latency_s)
    return mdstream.simulate(FRAMES * 4, VIDEO, settings=settings, link=link, **more)


def test_the_loop_jumps_over_the_time_in_which_nothing_happens():
    slow = mdstream.VideoFormat(64, 48, fps=1)
    with mock.patch.object(
        VirtualLoop, "step", autospec=True, side_effect=VirtualLoop.step
    ) as step:
        result = mdstream.simulate(FRAMES, slow, settings=Settings(Rate(20e3), Coding(gof=2)))
    assert result.frames == 16 and step.call_count < 40 * 16 and result.speed > 0


def test_time_for_coding_fits_within_a_latency_that_has_room_for_it():
    result = run(encode_s=0.02, decode_s=0.015)
    assert [row.encode_s for row in result.sender_rows] == pytest.approx([0.02] * 64, abs=0.0011)
    assert [row.decode_s for row in result.receiver_rows] == pytest.approx([0.015] * 64, abs=0.0011)
    assert result.frame_delays_s[-20:] == pytest.approx([0.2] * 20, abs=0.012)


@pytest.mark.parametrize("slow", ["encode_s", "decode_s"])
def test_a_board_that_takes_two_frame_times_for_each_shows_about_half_of_them(slow):
    assert 20 < run(0.5, **{slow: 2 / 30}).frozen_frames < 40 and not run(0.5).frozen_frames


def test_a_gof_is_charged_once_for_each_of_its_frames():
    quick, slow = run(settings=GOFS), run(settings=GOFS, encode_s=0.01)
    assert slow.frame_delays_s[0] - quick.frame_delays_s[0] == pytest.approx(0.08, abs=0.003)


def test_a_frame_that_misses_its_latency_is_a_freeze_in_the_new_fields_alone():
    timely, late = run(), run(0.05, mdstream.load_link(netem="delay 150ms"))
    assert not timely.late_frames and timely.frame_timely_psnr_y == timely.frame_psnr_y
    assert late.late_frames + late.frozen_frames == 64 and late.late_frames > 30
    assert late.timely_psnr_y < 16 < 22 < late.psnr_y
    assert sum(late.timely_freezes_s) > 2 > sum(late.freezes_s)


def test_the_default_stream_is_held_to_its_default_latency():
    default = Settings(Rate(200e3))
    assert run(link=mdstream.load_link(netem="delay 200ms"), settings=default).late_frames > 5


def test_gofs_promise_no_latency_and_so_are_never_late():
    result = run(link=mdstream.load_link(netem="delay 2s"), settings=GOFS)
    assert min(result.frame_delays_s) > 2 and not result.late_frames


def simulate(capsys, *words):
    assert main(["simulate", *map(str, words), "--bitrate", "400k", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.fixture
def beeps(tmp_path):
    write_clip(path := tmp_path / "beeps.mkv", seconds=3)
    return path


def test_a_sources_own_sound_goes_with_it_in_step_and_is_recorded(beeps, tmp_path, capsys):
    figures = simulate(capsys, beeps, "--loss", "10%", "-o", tmp_path / "out.mkv")
    assert figures["sound_s"] == pytest.approx(3, abs=0.05) and not figures["sound_concealed_s"]
    assert abs(figures["worst_sound_offset_s"]) < 0.003
    with av.open(tmp_path / "out.mkv") as recording:
        assert max(abs(each.to_ndarray()).max() for each in recording.decode(audio=0)) > 0.3
    assert "sound_s" not in simulate(capsys, beeps, "--audio", "none")


def test_what_an_outage_takes_of_the_sound_is_counted(beeps, tmp_path):
    (path := tmp_path / "cut.toml").write_text(
        'version = 1\n[[phase]]\nduration = "0.5s"\n[[phase]]\nduration = "0.8s"\n'
        'netem = "loss 100%"\n[[phase]]'
    )
    result = run(settings=Settings(Rate(4e5)), link=mdstream.load_link(path), audio=beeps)
    assert 0.4 <= result.sound_concealed_s <= 0.82  # Resends may mend the last 0.4 s.


def test_sound_that_is_sent_late_is_measured_so(beeps, capsys, monkeypatch):
    wanted_s = SoundClock._wanted_s
    monkeypatch.setattr(SoundClock, "_wanted_s", lambda clock: wanted_s(clock) - 0.07)
    assert simulate(capsys, beeps)["sound_offset_s"] == pytest.approx(0.07, abs=0.004)


def test_sound_that_begins_late_or_comes_down_a_pipe_is_carried(tmp_path, capsys):
    write_tracks(path := tmp_path / "late.ts", 3, [Sound((1.0, 3.0))])
    figures = simulate(capsys, path)
    assert 1.8 < figures["sound_s"] <= 3.05
    write_clip(path := tmp_path / "whole.mkv", seconds=2)
    command = [sys.executable, "-m", "mdstream", "simulate", "-", "--bitrate", "400k", "--json"]
    done = subprocess.run(command, input=path.read_bytes(), capture_output=True, timeout=60)
    assert json.loads(done.stdout) == simulate(capsys, path)


def test_the_picture_makes_room_for_sound_that_begins_late():
    sound = StoredSound([Chunk(silence(96_000), 0.2)], is_declared=False)
    settings = Settings(Rate(300e3), latency_s=0.3)
    result = Simulation(noise(VIDEO, 60), VIDEO, settings, sound=sound).run(NEAR)
    assert result.sound_s > 1.5 and 280e3 < 8 * result.wire_bytes / 2 < 320e3


def test_a_lag_is_found_only_in_the_same_sound():
    source, other = np.random.default_rng(1).normal(0, 1000, (2, 3000))
    assert [find_lag(source[n : n + 1000], source) for n in (700, 1000, 1200)] == [300, 0, -200]
    assert find_lag(other[:1000], source) is find_lag(np.zeros(1000), source) is None


def test_paths_follow_the_link_options_and_each_has_its_own(capsys):
    small = ("scene", "--size", "64x48", "--frames", 32, "--gof", 8)
    dead, alive = ("--path", "--loss 100%"), ("--path", "--netem 'delay 5ms'")
    assert simulate(capsys, *small, *dead)["frozen_frames"] == 32
    both = simulate(capsys, *small, *dead, *alive)
    assert both["packets_lost"] == pytest.approx(both["packets_sent"] / 2, abs=3)
    assert both == simulate(capsys, *small, "--loss", "100%", *alive) and not both["frozen_frames"]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--path", "loss 5%"], "--netem 'loss 5%'"),
        (["--path", "--netm x"], "--netem"),
        (["--path", "--netem 'loss"], "quotation"),
        (["--path", "--loss 200%"], "--path"),
        (["--encode-time", "12"], "--encode-time"),
        (["--decode-time", "2s"], "--decode-time"),
        (["--report", "--json"], ".html"),
    ],
)
def test_a_mistake_gets_one_line(words, named, capsys):
    assert main(["simulate", "scene", "--size", "64x48", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
