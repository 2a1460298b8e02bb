"""Clips that flash and beep together once a second, and the means to time both afterwards."""

import os
import threading
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
import pytest
from av.stream import Disposition

from mdstream.media.sound.samples import SAMPLE_RATE_HZ, silence
from mdstream.media.sources.source import open_for_streaming
from mdstream.options import SourceOptions
from mdstream.video import VideoFormat

VIDEO = VideoFormat(64, 48, Fraction(25))
START_S, LENGTH_S = 0.4, 0.2


def is_on(times_s):
    return (times_s - START_S + 1e-6) % 1 < LENGTH_S


def flash(number):
    """Its chroma holds its number."""
    y, u, v = VIDEO.gray_frame()
    y[:], u[:] = 220 if is_on(number / 25) else 40, 20 + 2 * (number % 100)
    return y, u, v


def beep(times_s):
    return (16_000 * np.sin(2 * np.pi * 880 * times_s) * is_on(times_s)).astype(np.int16)


def beep_of_frame(number):
    return beep((1920 * number + np.arange(1920)) / SAMPLE_RATE_HZ)[:, None].repeat(2, axis=1)


class Sound(NamedTuple):
    """One track of a clip. It spans `span_s`, or else the picture."""

    span_s: tuple[float, float] | None = None
    codec: str = "aac"
    rate_hz: int = 44_100
    layout: str = "mono"
    late_s: float = 0.0
    """How long after each flash it beeps, which tells it from other tracks."""
    disposition: Disposition | None = None
    pid: int | None = None


def write_clip(path, seconds=2, sound_s=None, rate_hz=44_100, layout="mono", codec="aac", at_s=0):
    """With no `seconds` there is no picture."""
    return write_tracks(path, seconds, [Sound(sound_s, codec, rate_hz, layout)], at_s)


def write_tracks(path, seconds, sounds, at_s=0, width=VIDEO.width, muxing=None):
    spans_s = [each.span_s or (0, seconds) for each in sounds]
    with av.open(str(path), "w", container_options=muxing) as container:
        if seconds:
            video = container.add_stream("libx264", 25, {"preset": "ultrafast"})
            video.width, video.height = width, VIDEO.height
        tracks = [_add_sound(container, each) for each in sounds]
        for number in range(round(25 * max([seconds, *(last_s for _, last_s in spans_s)]))):
            if number < 25 * seconds:
                planes = np.concatenate([plane.ravel() for plane in flash(number)])
                picture = av.VideoFrame.from_ndarray(planes.reshape(-1, VIDEO.width), "yuv420p")
                picture.pts = number + 25 * at_s
                container.mux(video.encode(picture))
            for sound, track, (first_s, last_s) in zip(sounds, tracks, spans_s, strict=True):
                if first_s <= number / 25 < last_s:
                    container.mux(track.encode(_sound_of_frame(sound, track, number, at_s)))
        for stream in container.streams:
            container.mux(stream.encode(None))
    return str(path)


def _add_sound(container, sound):
    track = container.add_stream(sound.codec, sound.rate_hz, layout=sound.layout)
    if sound.disposition is not None:
        track.disposition = sound.disposition
    if sound.pid:
        track.id = sound.pid
    track.metadata["language"] = "eng"  # MPEG-TS gives a disposition only beside a language.
    return track


def _sound_of_frame(sound, track, number, at_s):
    places = number * sound.rate_hz // 25 + np.arange(sound.rate_hz // 25)
    samples = beep(places / sound.rate_hz - sound.late_s).repeat(track.layout.nb_channels)
    frame = av.AudioFrame.from_ndarray(samples[None], "s16", sound.layout)
    frame.sample_rate, frame.pts = sound.rate_hz, int(places[0]) + sound.rate_hz * at_s
    frame.time_base = Fraction(1, sound.rate_hz)
    return frame


def piped(folder, data):
    """A named pipe that gives the bytes."""

    def feed():
        with suppress(BrokenPipeError):
            (folder / "pipe").write_bytes(data)

    os.mkfifo(folder / "pipe")
    threading.Thread(target=feed, daemon=True).start()
    return str(folder / "pipe")


def own_beeps_s(name, within_s=0.004, **options):
    with open_for_streaming(name, SourceOptions(**options)) as source:
        list(source)
    return pytest.approx(onsets_s(laid_out(source.sound)), abs=within_s)


def onsets_s(samples):
    loud = np.flatnonzero(abs(samples[:, 0].astype(int)) > 4000)
    return list(
        loud[np.diff(loud, prepend=-SAMPLE_RATE_HZ) > 0.3 * SAMPLE_RATE_HZ] / SAMPLE_RATE_HZ
    )


def laid_out(chunks, seconds=12):
    """Each chunk at its own time."""
    samples = silence(seconds * SAMPLE_RATE_HZ)
    for chunk in chunks:
        samples[round(chunk.time_s * SAMPLE_RATE_HZ) :][: len(chunk.samples)] = chunk.samples
    return samples


def numbers_in(path):
    with av.open(str(path)) as container:
        return [round((bytes(f.planes[1])[0] - 20) / 2) for f in container.decode(video=0)]


def lags_s(path):
    """Of each beep in a recording, behind the nearest start of a flash."""
    with av.open(str(path)) as container:
        lit_s = [f.time for f in container.decode(video=0) if bytes(f.planes[0])[0] > 128]
    with av.open(str(path)) as container:
        frames, resampler = list(container.decode(audio=0)), av.AudioResampler("s16", "mono")
        samples = np.hstack([e.to_ndarray() for f in frames for e in resampler.resample(f)]).T
    flashes_s = np.array(lit_s)[np.diff(lit_s, prepend=-1) > 0.3]
    return [min(frames[0].time + each - flashes_s, key=abs) for each in onsets_s(samples)]


def program_clock_s(transport_stream):
    """Each of its PCRs."""
    packets = (transport_stream[at : at + 188] for at in range(0, len(transport_stream), 188))
    timed = (each for each in packets if each[3] & 0x20 and each[4] and each[5] & 0x10)
    return [(int.from_bytes(each[6:11]) >> 7) / 90_000 for each in timed]
