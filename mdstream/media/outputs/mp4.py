"""H.264 and AAC in fragmented MP4. A frame is written by the time that the next one comes."""

from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

import av
import numpy as np
from av.bitstream import BitStreamFilterContext
from numpy.typing import NDArray

from mdstream.media.outputs.encoders import (
    AAC_FRAME_SAMPLES,
    AT_ONCE,
    MUXED_BYTES,
    AacEncoder,
    H264Encoder,
)
from mdstream.media.sound.samples import Samples, sample_at, silence
from mdstream.video import Frame, VideoFormat

_EDGE_SAMPLES = 64
"""A segment's sound fades out over so many past each end. AAC would make a click of an edge."""


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


class Mp4Stream:
    """For a file or for a page."""

    def __init__(
        self,
        to: str | Writable,
        video: VideoFormat,
        has_sound: bool,
        live_bps: float | None = None,
        sample_count: int | None = None,
    ) -> None:
        """`to` is a file's name, or takes the bytes.

        A file that is told its `sample_count` decodes to exactly those samples, so that the next
        file's can follow with no gap. Few decoders trim AAC's last frame. So the sound gets a
        lead-in that makes it end on a whole one, and an edit list skips that.
        """
        # A fragment for each packet. `frag_every_frame` mistimes the picture when there is sound.
        flags, self._lead_in = "empty_moov+default_base_moof", 0
        self._sample_count = sample_count if has_sound else None
        if self._sample_count:
            # Older FFmpeg follows an edit list only in a plain MP4, which closing turns this into.
            flags += "+delay_moov+hybrid_fragmented"
            self._lead_in = (
                _EDGE_SAMPLES + -(self._sample_count + _EDGE_SAMPLES) % AAC_FRAME_SAMPLES
            )
        options = {"movflags": flags, "frag_duration": "1"} | AT_ONCE
        target: Any = f"file:{to}" if isinstance(to, str) else to
        self._container = av.open(
            target, "w", "mp4", container_options=options, buffer_size=MUXED_BYTES
        )
        self._pictures = H264Encoder(video, live_bps, self._container)
        self._sound = AacEncoder(self._container, -self._lead_in) if has_sound else None
        self._last_sound = silence(1)
        self._container.start_encoding()

    def write(self, frame: Frame) -> None:
        self._container.mux(self._pictures.encode(frame))

    def write_coded(self, packet: "av.Packet[Any]", fps: Fraction) -> None:
        """Takes the next frame from another stream of the same format."""
        assert self._pictures.track
        packet.stream, packet.time_base = self._pictures.track, 1 / fps
        packet.pts = packet.dts = self._pictures.count
        packet.duration = 1
        self._pictures.count += 1
        self._container.mux(packet)

    def write_sound(self, samples: Samples) -> None:
        assert self._sound
        if self._sound.next_sample < 0:
            fade_in = _fade_out(samples[::-1])[::-1]
            samples = np.vstack([silence(self._lead_in - _EDGE_SAMPLES), fade_in, samples])
        self._last_sound = samples
        self._mux_sound(self._sound.encode(samples))

    def close(self) -> None:
        with self._container:
            if sound := self._sound:
                end = sound.next_sample
                # The picture's rounding may have made the sound a sample longer or shorter.
                if self._sample_count and abs(end - self._sample_count) <= 1:
                    end, packets = self._sample_count, sound.encode(_fade_out(self._last_sound))
                else:
                    packets = []
                self._mux_sound([e for e in packets + sound.flush() if (e.pts or 0) < end])

    def _mux_sound(self, packets: list["av.Packet[Any]"]) -> None:
        # Without an edit list, the muxer would shift the picture to make room for AAC's priming.
        self._container.mux([each for each in packets if self._lead_in or (each.pts or 0) >= 0])


def _fade_out(samples: Samples) -> Samples:
    """What could follow them: it starts with their last value and slope, and dies away."""
    padding = ((0, _EDGE_SAMPLES), (0, 0))
    mirrored = np.pad(samples.astype(float), padding, "reflect", reflect_type="odd")[len(samples) :]
    faded: NDArray[np.float64] = mirrored * np.hanning(2 * _EDGE_SAMPLES + 1)[-_EDGE_SAMPLES:, None]
    return faded.clip(-32768, 32767).astype(np.int16)


class Mp4Writer:
    """A file. One that is told its `frame_count` is a segment, whose sound joins the next one's."""

    def __init__(
        self, name: str, video: VideoFormat, has_sound: bool, frame_count: int | None = None
    ) -> None:
        self._path, self._video = Path(name), video
        self._sample_count = frame_count and sample_at(frame_count, video.fps)
        self._stream = Mp4Stream(name, video, has_sound, sample_count=self._sample_count)

    def write(self, frame: Frame) -> None:
        self._stream.write(frame)

    def write_sound(self, samples: Samples) -> None:
        self._stream.write_sound(samples)

    def add_sound(self, first_sample: int) -> bool:
        """MP4 lists its tracks in its header, so the file is copied into one that has both."""
        if not self._path.is_file():
            return False
        self._stream.close()
        path = self._path.resolve()
        copy = path.with_name(f".{path.name}.part")
        try:
            self._stream = Mp4Stream(str(copy), self._video, True, sample_count=self._sample_count)
            self._copy_with_silence(path, first_sample)
            copy.replace(path)
        finally:
            copy.unlink(missing_ok=True)
        return True

    def close(self) -> None:
        self._stream.close()

    def _copy_with_silence(self, path: Path, sample_count: int) -> None:
        fps, written = self._video.fps, 0
        with av.open(f"file:{path}") as old:
            # The muxer expects frames with start codes, as the encoder gives them.
            unpacker = BitStreamFilterContext("h264_mp4toannexb", old.streams.video[0])
            frames = chain.from_iterable(map(unpacker.filter, old.demux(video=0)))
            for count, packet in enumerate(frames, 1):
                self._stream.write_coded(packet, fps)
                if (end := min(sample_at(count, fps), sample_count)) > written:
                    self._stream.write_sound(silence(end - written))
                    written = end
        if sample_count > written:
            self._stream.write_sound(silence(sample_count - written))
