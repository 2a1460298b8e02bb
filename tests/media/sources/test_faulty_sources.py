"""Files and cameras as they come in the field. Each frame's brightness is its number."""

import os
import socket
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest
from av.stream import Disposition

from mdstream.codec.model.reduction import Reduction
from mdstream.errors import UsageError
from mdstream.media.batching import group_frames
from mdstream.media.convert import fit_frame, to_rgb
from mdstream.media.outputs.sink import open_sink
from mdstream.media.sources import source as source_module
from mdstream.media.sources.inputs import _stamped_on_arrival
from mdstream.media.sources.normalise import Normaliser
from mdstream.media.sources.picture import Orientation, Picture
from mdstream.media.sources.source import open_for_streaming, open_source, read_clip
from mdstream.options import SourceOptions
from mdstream.video import BT601, BT709, UNSPECIFIED, VideoFormat

FINE = {"crf": "5", "qmin": "1", "qmax": "1"}


def image(level, width=64, height=48, layout="yuv420p"):
    planes = np.full((height * 3 // 2, width), 128, np.uint8)
    planes[:height] = level
    return av.VideoFrame.from_ndarray(planes, layout)


def add_track(file, stamps, codec="libx264", fps=25, size=(64, 48), options=None):
    """Gives the track's packets, so that all tracks can be declared before any is written."""
    track = file.add_stream(codec, fps, FINE | (options or {}))
    track.width, track.height = size
    track.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"

    def packets():
        for number, stamp in enumerate(stamps):
            picture = image(20 + 4 * number, *size, track.pix_fmt)
            picture.pts, picture.time_base = stamp, Fraction(1, fps)
            yield from track.encode(picture)
        yield from track.encode()

    return track, packets()


def written(path, stamps=range(40), muxing=None, **track):
    with av.open(str(path), "w", container_options=muxing) as file:
        file.mux(list(add_track(file, stamps, **track)[1]))
    return path


def numbers(frames):
    return [round((int(frame[0][0, 0]) - 20) / 4) for frame in frames]


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.avi", "libx264"),
        ("a.avi", "mpeg4"),
        ("a.h264", "libx264"),
        ("a.mpg", "mpeg2video"),
        ("a.ts", "libx264"),
    ],
)
def test_b_frames_come_once_each_and_in_order(tmp_path, name, codec, caplog):
    path = written(tmp_path / name, codec=codec, options={"bf": "2", "b_strategy": "0"})
    video, frames = read_clip(path)
    assert (video.fps, numbers(frames), caplog.text) == (25, list(range(40)), "")


def test_a_long_gap_is_a_still_in_a_file_and_a_jump_in_a_transport_stream(tmp_path):
    stamps, options = [*range(20), *range(2020, 2040)], {"bf": "0"}
    assert len(read_clip(written(tmp_path / "a.mkv", stamps, options=options))[1]) == 2040
    assert len(read_clip(written(tmp_path / "a.ts", stamps, options=options))[1]) == 40


def test_a_header_that_declares_twice_the_rate_doubles_no_frame(tmp_path):
    video, frames = read_clip(written(tmp_path / "a.mkv", range(0, 80, 2), fps=50, codec="ffv1"))
    assert (video.fps, numbers(frames)) == (25, list(range(40)))


@pytest.mark.parametrize("name", ["a.mkv", "a.mov"])
def test_a_thumbnail_is_not_the_video_even_if_it_is_the_default(tmp_path, name):
    with av.open(str(tmp_path / name), "w") as file:
        thumbnail, stills = add_track(file, [0], "mjpeg", size=(128, 96))
        thumbnail.disposition = Disposition.default
        _, moving = add_track(file, range(30))
        file.mux([*stills, *moving])
    assert numbers(read_clip(tmp_path / name)[1]) == list(range(30))


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", "libx264"),
        ("a.mkv", "ffv1"),
        ("a.avi", "mjpeg"),
        ("a.y4m", "rawvideo"),
        ("a.ts", "libx264"),
    ],
)
def test_a_cut_off_file_gives_what_it_has_and_is_reported(tmp_path, name, codec, caplog):
    path = written(tmp_path / name, codec=codec, muxing={"movflags": "faststart"})
    read_clip(path)
    assert not caplog.text
    with av.open(str(path)) as whole:
        middle = [packet.pos for packet in whole.demux()][20]
    path.write_bytes(path.read_bytes()[: middle + 3])
    assert 15 < len(read_clip(path)[1]) < 25
    assert "cut off" in caplog.text


def test_an_mp4_without_its_index_is_said_to_be_cut_off(tmp_path):
    path = written(tmp_path / "a.mp4")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(UsageError, match="cut off"):
        read_clip(path)


def test_tags_that_are_not_utf_8_do_not_matter(tmp_path):
    path = written(tmp_path / "a.mkv")
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"L\xe4\xff\xfe"))
    assert len(read_clip(path)[1]) == 40


def test_a_named_pipe_may_be_live_and_gives_every_frame(tmp_path):
    data = written(tmp_path / "a.ts").read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(data,), daemon=True).start()
    with open_source(pipe) as source:
        assert (source.pace, source.format.fps) == ("unknown", 25)
        assert numbers(source) == list(range(40))


def test_a_picture_of_another_shape_or_turn_is_fitted_without_distortion():
    normaliser = Normaliser(Picture(image(200)), Fraction(25), SourceOptions())
    for changed in (
        Picture(image(200, 48, 64)),
        Picture(image(200), orientation=Orientation(transposed=True)),
        Picture(image(200), pixel_aspect=Fraction(9, 16)),
    ):
        row = normaliser.convert(changed)[0][24]
        assert np.count_nonzero(row > 100) == 36
    assert normaliser.convert(Picture(image(200, 128, 96)))[0].min() > 190


def test_a_picture_in_another_matrix_or_with_odd_tags_keeps_its_colour():
    def red(matrix, name):
        rgb = av.VideoFrame.from_ndarray(np.full((48, 64, 3), (200, 30, 30), np.uint8), "rgb24")
        picture = rgb.reformat(format="yuv420p", dst_colorspace=name, dst_color_range="MPEG")
        picture.colorspace = matrix
        return Picture(picture)

    normaliser = Normaliser(red(6, "ITU601"), Fraction(25), SourceOptions(size=(32, 24)))
    odd = red(6, "ITU601")
    odd.image.color_primaries = odd.image.color_trc = 3
    first, *later = (
        [int(plane[5, 5]) for plane in normaliser.convert(each)]
        for each in (red(6, "ITU601"), red(1, "ITU709"), odd)
    )
    assert later == [pytest.approx(first, abs=2)] * 2


def test_a_camera_with_no_clock_gets_the_rate_at_which_its_frames_come():
    arrivals_s = [0.0] * 5 + [0.04 + n / 10 for n in range(20)]
    pictures, fps, pace = _stamped_on_arrival((Picture(None, arrived_s=t) for t in arrivals_s), 25)
    assert (fps, pace, [each.time_s for each in pictures][-1]) == (10, "live", arrivals_s[-1])
    assert _stamped_on_arrival(iter([Picture(None)] * 99), Fraction(25))[1:] == (25, "unknown")


@contextmanager
def mjpeg_camera(frames_each_call):
    with av.open(os.devnull, "w", "mjpeg") as file:
        jpegs = [bytes(each) for each in add_track(file, range(frames_each_call), "mjpeg")[1]]
    over = threading.Event()

    def serve():
        with suppress(OSError):
            for _ in range(3):
                with server.accept()[0] as client:
                    client.recv(4096)
                    client.sendall(
                        b"HTTP/1.0 200 OK\r\n"
                        b"Content-Type: multipart/x-mixed-replace;boundary=b\r\n\r\n"
                    )
                    for jpeg in jpegs:
                        head = b"--b\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n"
                        client.sendall(head % len(jpeg) + jpeg + b"\r\n")
                        over.wait(0.04)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{server.getsockname()[1]}/video"
        over.set()


def test_a_camera_that_hangs_up_is_reported_and_a_streamed_one_is_called_again(caplog, monkeypatch):
    monkeypatch.setattr(source_module, "_CALL_EVERY_S", 0.01)
    with mjpeg_camera(40) as url:
        frames = []
        with open_source(url) as source, pytest.raises(UsageError, match="hung up"):
            frames += source
        assert numbers(frames)[-1] >= 38
        with open_for_streaming(url, SourceOptions()) as source:
            assert numbers(islice(source, 70)).count(0) >= 2
        assert "calling it again" in caplog.text


def test_a_source_that_fails_still_gives_its_last_gof():
    def failing():
        yield from range(6)
        raise UsageError("gone")

    groups = group_frames(failing(), 4)
    assert list(islice(groups, 2)) == [(0, [0, 1, 2, 3], False), (4, [4, 5], True)]
    with pytest.raises(UsageError, match="gone"):
        next(groups)


@pytest.mark.parametrize("suffix", [".y4m", ".mkv", ".mp4"])
def test_limited_range_gray_is_stored_so_that_players_show_true_black(tmp_path, suffix):
    with open_sink(path := tmp_path / f"a{suffix}", VideoFormat(65, 49, gray=True)) as sink:
        sink.write((np.full((49, 65), 16, np.uint8),))
    with av.open(str(path)) as file:
        picture = next(file.decode(video=0))
    assert picture.format.name == "yuv420p"
    assert picture.to_ndarray(format="rgb24").max() <= 1


def test_a_protocol_that_pyav_lacks_gets_a_way_round():
    with pytest.raises(UsageError, match="ffmpeg -i URL"):
        open_source("nosuch://127.0.0.1:9")


@pytest.mark.parametrize(
    ("stored", "size", "matrix"),
    [
        ((1280, 720), (320, 180), BT709),
        ((1024, 768), (640, 480), BT709),
        ((5120, 2880), (640, 360), BT709),
        ((720, 576), (1280, 720), BT601),
        ((1920, 1080), (1280, 720), UNSPECIFIED),
        ((640, 480), (320, 240), UNSPECIFIED),
    ],
)
def test_untagged_video_is_tagged_where_its_new_size_would_mislead_a_player(stored, size, matrix):
    first = Picture(image(200, *stored))
    assert Normaliser(first, Fraction(25), SourceOptions(size=size)).format.matrix == matrix


def test_untagged_hd_keeps_its_colour_at_half_size_and_in_a_smaller_recording():
    video, small = VideoFormat(1280, 720), VideoFormat(320, 180)
    assert Reduction(half_size=True).video(video).matrix == BT709
    green = tuple(
        np.full(*each, np.uint8) for each in zip(video.plane_shapes, (140, 90, 65), strict=True)
    )
    shown = to_rgb(green, video)[9, 9].tolist()
    assert shown == to_rgb(green, replace(video, matrix=BT709))[9, 9].tolist()
    assert to_rgb(fit_frame(green, video, small), small)[9, 9] == pytest.approx(shown, abs=3)


@pytest.mark.parametrize(("share", "cause"), [(1, "was silent"), (0.01, "gave no video")])
def test_a_url_that_falls_silent_gives_all_its_frames_first(tmp_path, monkeypatch, share, cause):
    monkeypatch.setattr("mdstream.media.containers.opening.NETWORK_TIMEOUT_S", 1.0)
    data, frames, over = written(tmp_path / "a.ts").read_bytes(), [], threading.Event()

    def serve():
        with server.accept()[0] as client:
            client.sendall(data[: round(share * len(data))])
            over.wait(10)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(UsageError, match=cause), open_source(url) as source:
            frames += source
        over.set()
    assert numbers(frames) == list(range(40 * (share == 1)))
