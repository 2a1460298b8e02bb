import io
import os
import shutil
import subprocess
import threading
from contextlib import closing
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

from mdstream.media.outputs.recording import Recording, Still
from mdstream.media.sound.samples import sample_at
from tests.beeps import VIDEO, beep_of_frame, flash, lags_s, numbers_in, program_clock_s


def record(path, numbers, segment_s=None, has_sound=lambda _: True):
    with closing(Recording(str(path), segment_s)) as recording:
        for n in numbers:
            recording.write(Still(flash(n), VIDEO, 1, [beep_of_frame(n)] * has_sound(n)))


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".ts"])
def test_sound_is_recorded_in_step_even_after_a_silence(tmp_path, suffix):
    record(path := tmp_path / f"a{suffix}", range(75), has_sound=lambda n: not 20 < n < 50)
    assert numbers_in(path) == list(range(75))
    assert lags_s(path) == pytest.approx([0, 0], abs=0.003)


def test_a_format_with_no_place_for_sound_leaves_it_out_in_silence(tmp_path, caplog):
    record(tmp_path / "a.y4m", range(5))
    assert numbers_in(tmp_path / "a.y4m") == list(range(5)) and not caplog.text


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".ts"])
@pytest.mark.parametrize("segment_s", [None, 2])
def test_a_recording_that_began_without_sound_takes_it_up(tmp_path, suffix, segment_s):
    record(tmp_path / f"a{suffix}", range(100), segment_s, has_sound=lambda n: n > 70)
    paths = sorted(tmp_path.iterdir())
    assert [number for each in paths for number in numbers_in(each)] == list(range(100))
    assert lags_s(paths[-1]) == pytest.approx([0], abs=0.003)


def test_a_pipe_that_began_without_sound_says_so_once(tmp_path, caplog):
    os.mkfifo(pipe := tmp_path / "a.mkv")
    threading.Thread(target=pipe.read_bytes, daemon=True).start()
    record(pipe, range(5), has_sound=lambda n: n > 1)
    assert caplog.text.count("began without sound") == 1


def sound_of(file):
    with av.open(file) as container:
        return np.hstack([frame.to_ndarray()[0] for frame in container.decode(audio=0)])


@pytest.mark.parametrize("fps", [Fraction(25), Fraction(30_000, 1001)])
@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
def test_the_sound_of_segments_joins_with_no_gap(tmp_path, suffix, fps):
    video, tone = replace(VIDEO, fps=fps), 0.5 * np.sin(np.arange(4 * 48_000) / 17)
    samples = (32768 * tone).astype(np.int16)[:, None].repeat(2, axis=1)
    with closing(Recording(str(tmp_path / f"a{suffix}"), 0.7)) as recording:
        for n in range(1, 90):
            sound = samples[sample_at(n, fps) : sample_at(n + 1, fps)]
            recording.write(Still(flash(n), video, 1, [sound]))
    paths = sorted(tmp_path.iterdir())
    if suffix == ".ts":
        paths = [io.BytesIO(b"".join(each.read_bytes() for each in paths))]
    joined = np.hstack([sound_of(each) for each in paths])[2048:130_000]
    loudness = np.sqrt(np.convolve(joined**2, np.full(107, 1 / 107), "valid"))  # Over a period.
    assert loudness == pytest.approx(tone.std(), rel=0.1)
    assert abs(np.diff(joined)).max() < 2.2 * abs(np.diff(tone)).max()


def test_a_slow_transport_stream_has_its_clock_every_tenth_of_a_second(tmp_path):
    with closing(Recording(str(path := tmp_path / "a.ts"))) as recording:
        recording.write(Still(flash(0), replace(VIDEO, fps=Fraction(1, 2)), 3))
    times_s = program_clock_s(path.read_bytes())
    assert times_s[-1] == 4 and min(np.diff(times_s)) >= 0 and max(np.diff(times_s)) <= 0.1


@pytest.mark.skipif(not shutil.which("mpv"), reason="needs mpv")
@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".ts"])
def test_mpv_plays_a_recording(tmp_path, suffix):
    record(tmp_path / f"a{suffix}", range(12), has_sound=lambda n: n > 1)
    command = f"mpv --no-config --vo=image --ao=null --untimed a{suffix}"
    subprocess.run(command.split(), cwd=tmp_path, capture_output=True, timeout=20, check=True)
    assert len(list(tmp_path.glob("*.jpg"))) == 12


def test_matroska_names_ffv1_as_older_players_know_it(tmp_path):
    record(path := tmp_path / "a.mkv", range(1))
    assert b"V_MS/VFW/FOURCC" in path.read_bytes() and numbers_in(path) == [0]


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".ts", ".y4m"])
def test_segments_start_on_time_and_join_with_no_frame_lost_or_doubled(tmp_path, suffix):
    record(tmp_path / f"a{suffix}", range(70), segment_s=0.9)
    parts = [numbers_in(each) for each in sorted(tmp_path.iterdir())]
    assert [len(each) for each in parts] == [23, 22, 23, 2]
    assert [number for each in parts for number in each] == list(range(70))
    assert suffix == ".y4m" or lags_s(tmp_path / f"a-0002{suffix}") == pytest.approx([0], abs=0.003)


def test_a_long_still_is_cut_on_time_and_the_next_file_takes_the_new_format(tmp_path):
    other = replace(VIDEO, width=32, fps=Fraction(10))
    with closing(Recording(str(tmp_path / "%d.mkv"), 1.0)) as recording:
        recording.write(Still(flash(0), VIDEO, 30, [beep_of_frame(0)]))
        recording.write(Still(other.gray_frame(), other, 13))
    found = []
    for number in (1, 2, 3):
        with av.open(tmp_path / f"{number}.mkv") as container:
            widths = [frame.width for frame in container.decode(video=0)]
            found.append((widths[0], len(widths), len(container.streams.audio)))
    assert found == [(64, 25, 1), (64, 25, 1), (32, 5, 1)]


def test_segments_of_an_earlier_run_are_kept(tmp_path):
    for numbers in (range(3), range(3, 5)):
        record(tmp_path / "a.y4m", numbers, segment_s=60)
    assert [numbers_in(each) for each in sorted(tmp_path.iterdir())] == [[0, 1, 2], [3, 4]]


def test_a_frame_that_stands_in_for_others_keeps_their_sound():
    still = Still(flash(0), VIDEO, 2)
    still.prolong(Still(flash(1), VIDEO, 1, [sound := beep_of_frame(1)]))
    assert still.count == 3 and still.sounds[:2] == [None, None] and still.sounds[2] is sound
