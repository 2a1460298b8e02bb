import gc
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest

from mdstream.errors import UsageError
from mdstream.media.convert import to_rgb
from mdstream.media.outputs.sink import open_sink
from mdstream.media.quality.metrics import psnr_planes
from mdstream.media.sources.source import open_source, read_clip
from mdstream.options import SourceOptions
from mdstream.video import VideoFormat
from tests.videos import noise, same_frames, scene

VIDEO, FRAMES = scene(64, 48, 6)
FAR_REFERENCES = {"x264-params": "ref=16:bframes=0:scenecut=0"}


def rgb(frame):
    return av.VideoFrame.from_ndarray(to_rgb(frame, VIDEO), "rgb24")


def written(path, pictures, codec="ffv1", times_ms=None, prepare=None):
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 30)
        stream.width, stream.height, stream.pix_fmt = 64, 48, pictures[0].format.name
        stream.codec_context.time_base = Fraction(1, 1000) if times_ms else Fraction(1, 30)
        if prepare:
            prepare(stream)
        for number, picture in enumerate(pictures):
            picture.pts, picture.time_base = (
                (times_ms or range(99))[number],
                stream.codec_context.time_base,
            )
            file.mux(stream.encode(picture))
        file.mux(stream.encode())
    return path


def recorded(path, video=VIDEO, frames=FRAMES):
    with open_sink(path, video) as sink:
        for frame in frames:
            sink.write(frame)
    return path


def looks_like_the_scene(video, frames):
    errors = [
        np.abs(to_rgb(a, video).astype(int) - to_rgb(b, VIDEO)).mean()
        for a, b in zip(frames, FRAMES, strict=True)
    ]
    return max(errors) < 4


@pytest.mark.parametrize("layout", ["yuv420p10le", "yuv422p", "yuv444p", "bgr0"])
def test_other_pixel_formats_keep_their_colours(tmp_path, layout):
    pictures = [rgb(frame).reformat(format=layout) for frame in FRAMES]
    assert looks_like_the_scene(*read_clip(written(tmp_path / "in.mkv", pictures)))


def test_a_rotation_flag_is_applied(tmp_path):
    pictures = [rgb(frame).reformat(format="yuv420p") for frame in FRAMES]
    path = written(
        tmp_path / "phone.mp4", pictures, "libx264", prepare=lambda s: s.set_display_rotation(90)
    )
    video, frames = read_clip(path)
    assert (video.width, video.height) == (48, 64)
    assert (
        psnr_planes(frames[0], tuple(map(np.ascontiguousarray, map(np.rot90, FRAMES[0]))))[0] > 28
    )


def test_a_variable_frame_rate_keeps_its_timing(tmp_path):
    pictures = [rgb(frame).reformat(format="yuv420p") for frame in FRAMES]
    path = written(tmp_path / "vfr.mkv", pictures, times_ms=[0, 33, 67, 500, 533, 967])
    _, frames = read_clip(path, SourceOptions(fps=Fraction(30)))
    assert len(frames) == 30
    assert same_frames([frames[14]], [frames[2]])
    assert not same_frames([frames[15]], [frames[14]])


def test_interlaced_video_loses_its_combs(tmp_path):
    combed = np.tile(np.array([[60], [180]], np.uint8), (24, 64))
    (path := tmp_path / "fields.y4m").write_bytes(
        b"YUV4MPEG2 W64 H48 F25:1 It Cmono\n"
        + b"".join(b"FRAME\n" + (combed + 20 * n).tobytes() for n in range(3))
    )
    video, frames = read_clip(path)
    assert len(frames) / video.fps == Fraction(3, 25)
    assert np.abs(np.diff(frames[1][0][4:-4].astype(int), axis=0)).mean() < 100


def test_an_image_sequence_is_read_in_counting_order(tmp_path):
    from matplotlib.image import imsave

    for number, frame in enumerate(FRAMES, 8):
        imsave(tmp_path / f"shot{number}.png", to_rgb(frame, VIDEO))
    assert looks_like_the_scene(*read_clip(tmp_path / "shot%d.png"))


@pytest.mark.parametrize("suffix", [".y4m", ".mkv", ".mp4"])
def test_colour_aspect_and_timing_come_out_as_they_went_in(tmp_path, suffix):
    video = replace(
        VIDEO, fps=Fraction(30000, 1001), full_range=True, matrix=1, pixel_aspect=Fraction(16, 11)
    )
    back, frames = read_clip(recorded(tmp_path / f"out{suffix}", video))
    assert (back.fps, back.full_range, back.pixel_aspect, len(frames)) == (
        video.fps,
        True,
        video.pixel_aspect,
        6,
    )
    assert back.matrix == 1 or suffix == ".y4m"
    assert same_frames(frames, FRAMES) or suffix == ".mp4"


@pytest.mark.parametrize(("size", "gray"), [((1, 1), False), ((35, 21), False), ((35, 21), True)])
@pytest.mark.parametrize("suffix", [".y4m", ".mkv"])
def test_odd_sizes_are_exact(tmp_path, size, gray, suffix):
    video, frames = scene(*size, 3, gray)
    assert same_frames(read_clip(recorded(tmp_path / f"odd{suffix}", video, frames))[1], frames)


def test_options_pick_frames_luma_and_loops(tmp_path):
    options = SourceOptions(frames=5, start=4, gray=True, loop=True)
    _, frames = read_clip(recorded(tmp_path / "in.y4m"), options)
    assert same_frames(frames, [FRAMES[n][:1] for n in (4, 5, 4, 5, 4)])


def test_a_raw_file_needs_a_size_that_fits(tmp_path):
    path = recorded(tmp_path / "in.yuv")
    assert same_frames(read_clip(path, SourceOptions(size=(64, 48)))[1], FRAMES)
    for size in (None, (60, 44)):
        with pytest.raises(UsageError, match="--size"):
            read_clip(path, SourceOptions(size=size))


def test_an_empty_file_and_one_with_no_video_are_named_as_such(tmp_path):
    import wave

    (tmp_path / "empty.mp4").touch()
    with wave.open(str(tmp_path / "sound.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(800))
    for name, cause in (
        ("empty.mp4", "is empty"),
        ("sound.wav", "no video"),
        ("absent.mkv", "absent"),
    ):
        with pytest.raises(UsageError, match=cause):
            read_clip(tmp_path / name)


@pytest.mark.parametrize("suffix", [".y4m", ".mkv", ".mp4"])
def test_a_recording_that_is_never_closed_plays_up_to_its_last_gof(tmp_path, suffix):
    with open_sink(tmp_path / f"live{suffix}", VIDEO) as sink:
        for frame in FRAMES * 8:
            sink.write(frame)
        (killed := tmp_path / f"killed{suffix}").write_bytes(
            (tmp_path / f"live{suffix}").read_bytes()
        )
    assert len(read_clip(killed)[1]) >= 32


def test_a_recording_takes_a_new_size_and_rate_in_true_time(tmp_path):
    other, frames = scene(32, 40, 5, gray=True)
    with open_sink(tmp_path / "out.y4m", VIDEO) as sink:
        sink.write(FRAMES[0])
        sink.switch(replace(other, fps=Fraction(15)))
        for frame in frames:
            sink.write(frame)
    assert len(read_clip(tmp_path / "out.y4m")[1]) == 11


def test_drawing_on_a_frame_leaves_the_later_ones_alone(tmp_path):
    video = VideoFormat(128, 64)  # Rows with no padding, which could be shared.
    # Each leans on a picture further back than the decoder reads ahead.
    frames = noise(video, 12) * 5
    path = tmp_path / "predicted.mp4"
    with av.open(str(path), "w") as file:
        stream = file.add_stream("libx264", 30, FAR_REFERENCES, width=128, height=64)
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(to_rgb(frame, video), "rgb24")))
        file.mux(stream.encode())
    expected = read_clip(path)[1]
    with open_source(path) as source:
        for frame, clean in zip(source, expected, strict=True):
            assert same_frames([frame], [clean])
            frame[0][:] = 0


def test_the_pictures_that_showed_a_files_rate_are_not_kept(tmp_path):
    def pictures_in_memory():
        gc.collect()
        return sum(type(each) is av.VideoFrame for each in gc.get_objects())

    path, before = recorded(tmp_path / "clip.mkv", frames=FRAMES * 5), pictures_in_memory()
    with open_source(path) as source:
        assert len(list(islice(source, 25))) == 25
        assert pictures_in_memory() - before <= 3
