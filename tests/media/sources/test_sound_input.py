"""Sound as sources give it: on the frames' own timeline."""

from contextlib import nullcontext
from fractions import Fraction
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from mdstream.errors import UsageError
from mdstream.media.sound.opus import BLOCK_SAMPLES, OpusDecoder, OpusEncoder, block_bytes
from mdstream.media.sound.own_sound import OwnSound
from mdstream.media.sound.samples import Chunk, silence
from mdstream.media.sources.sound_input import choose_sound
from mdstream.media.sources.source import open_source, read_clip
from mdstream.options import SourceOptions
from mdstream.video import VideoFormat
from tests.beeps import beep_of_frame, laid_out, onsets_s, own_beeps_s, piped, write_clip
from tests.videos import noise, same_frames


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("a.mp4", {}),
        ("a.ts", {"at_s": 7}),
        ("a.mkv", {"layout": "5.1", "rate_hz": 96_000, "codec": "flac"}),
        ("a.nut", {"layout": "stereo", "rate_hz": 8000, "codec": "pcm_s16le"}),
    ],
)
def test_any_sound_comes_in_step_with_its_frames(tmp_path, name, shape):
    assert own_beeps_s(write_clip(tmp_path / name, **shape)) == [0.4, 1.4]


@pytest.mark.parametrize(
    ("sound_s", "expected_s"),
    [((0, 1), [0.4, 2.4]), ((1, 2), [1.4, 3.4]), ((0, 3), [0.4, 1.4, 2.4, 3.4])],
    ids=["shorter", "later", "longer"],
)
def test_sound_of_another_length_starts_again_with_each_loop(tmp_path, sound_s, expected_s):
    name = write_clip(tmp_path / "a.mkv", sound_s=sound_s, codec="flac")
    assert own_beeps_s(name, loop=True, frames=100) == expected_s


def test_sound_follows_start_frames_and_another_frame_rate(tmp_path):
    name = write_clip(tmp_path / "a.mp4", 4)
    assert own_beeps_s(name, start=12, frames=20, fps=Fraction(10)) == [0.2, 1.2]


@pytest.mark.parametrize("at_s", [0, 500], ids=["back", "forward"])
@pytest.mark.parametrize("is_piped", [False, True])
def test_sound_goes_straight_on_where_the_picture_does(tmp_path, at_s, is_piped):
    parts = [write_clip(tmp_path / f"{each}.ts", at_s=each) for each in (20, at_s + 1)]
    data = b"".join(Path(each).read_bytes() for each in parts)
    (tmp_path / "both.ts").write_bytes(data)
    name = piped(tmp_path, data) if is_piped else tmp_path / "both.ts"
    assert own_beeps_s(name) == [0.4, 1.4, 2.4, 3.4]


def test_sound_that_meets_a_step_back_before_its_picture_does_goes_straight_on():
    chunks = [Chunk(silence(4800), time_s) for time_s in (20.0, 20.1, 3.0, 3.1)]
    sound = OwnSound()
    sound.begin(lambda: nullcontext(SimpleNamespace(chunks=lambda _: chunks)), False, 0.0, -20.0)
    sound.follow(1.0, -20.0)
    sound.close()
    assert [each.time_s for each in sound] == pytest.approx([0, 0.1, 0.2, 0.3])


def test_a_file_is_searched_for_sound_no_further_than_its_frames_are_read():
    searched_s = iter(range(1000))
    track = SimpleNamespace(chunks=lambda _: (Chunk(silence(0), each) for each in searched_s))
    sound = OwnSound(is_declared=False)
    sound.begin(lambda: nullcontext(track), False, 0.0, 0.0)
    sound.follow(5.0, 0.0)
    sound.close()
    assert list(sound) == [] and next(searched_s) == 17


def test_another_file_follows_start_and_loops_at_its_own_end(tmp_path):
    name = write_clip(tmp_path / "a.wav", 0, (0, 1), codec="pcm_s16le")
    options = SourceOptions(start=6, loop=True)
    with open_source("scene", options) as source:
        chunks = list(islice(choose_sound(name, source, options), 130))
    assert onsets_s(laid_out(chunks, 60))[:3] == pytest.approx([0.2, 1.0, 1.8], abs=0.004)


def test_none_silences_a_source_and_the_scene_has_no_sound(tmp_path):
    with open_source(write_clip(tmp_path / "a.mp4", 1)) as source, open_source("scene") as scene:
        assert choose_sound(None, source) is source.sound is not None
        assert choose_sound("None", source) is choose_sound(None, scene) is None


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing.wav", "No such file"),
        ("a.y4m", "has no sound"),
        ("", "is empty"),
        ("alsa:no-such-device", "microphone"),
    ],
)
def test_a_bad_sound_source_is_named(tmp_path, monkeypatch, name, cause):
    monkeypatch.chdir(tmp_path)
    Path("a.y4m").write_bytes(b"YUV4MPEG2 W2 H2 F1:1\nFRAME\n" + bytes(6))
    with pytest.raises(UsageError, match=cause):
        choose_sound(name, None)


@pytest.mark.skipif(not Path("/usr/share/alsa/alsa.conf").exists(), reason="needs ALSA's settings")
def test_a_microphone_opens_and_is_timed_by_arrival():
    microphone = choose_sound("alsa:null", None)
    assert microphone.timing == "arrival" and next(iter(microphone)).samples.shape[1] == 2


def test_opus_keeps_its_rate_and_conceals_what_is_lost_or_is_nonsense():
    encoder, decoder = OpusEncoder(24_000), OpusDecoder()
    blocks = np.vstack([beep_of_frame(n) for n in range(10, 15)]).reshape(-1, BLOCK_SAMPLES, 2)
    packets = [encoder.encode(block) for block in blocks]
    assert {len(each) for each in packets} == {block_bytes(24_000)}
    packets[5], packets[8] = None, b"\xff" * 3
    assert all(decoder.decode(each).std() > 3000 for each in packets)


@pytest.mark.parametrize("kind", ["noise", "black", "white", "mp3-like", "ts-like"])
def test_a_pipe_with_no_header_is_raw_frames_of_the_given_size(tmp_path, kind):
    video = VideoFormat(64, 48, Fraction(25))
    frames = noise(video, 20)
    for plane in (plane for frame in frames for plane in frame if kind != "noise"):
        fill = {"black": [0], "white": [255], "mp3-like": [255, 251, 144, 100], "ts-like": [71]}[
            kind
        ]
        plane[:] = np.resize(fill, plane.shape)
    data = b"".join(plane.tobytes() for frame in frames for plane in frame)
    read, taken = read_clip(piped(tmp_path, data), SourceOptions(size=(64, 48), fps=video.fps))
    assert read == video and same_frames(taken, frames)


@pytest.mark.parametrize("name", ["a.ts", "a.nut"])
def test_a_pipe_with_a_header_is_still_scaled_to_the_given_size(tmp_path, name):
    data = Path(write_clip(tmp_path / name, 1)).read_bytes()
    video, frames = read_clip(piped(tmp_path, data), SourceOptions(size=(32, 24)))
    assert (video.width, len(frames), frames[10][0].min() > 200) == (32, 25, True)


def test_raw_frames_with_no_size_are_refused_with_the_remedy(tmp_path):
    with pytest.raises(UsageError, match="give --size WxH"):
        open_source(piped(tmp_path, bytes(range(40, 200)) * 100))
