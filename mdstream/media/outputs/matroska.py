"""The little of Matroska (RFC 9559) that a track of FFV1 and one of plain sound need.

FFmpeg's muxer holds the last frame back, and PyAV cannot tell it the pixel aspect.
"""

import struct

from mdstream.media.sound.samples import CHANNELS, SAMPLE_RATE_HZ, Samples
from mdstream.video import VideoFormat

_EBML, _DOC_TYPE, _DOC_VERSION, _DOC_READ_VERSION = 0x1A45DFA3, 0x4282, 0x4287, 0x4285
_SEGMENT, _INFO, _TIMESTAMP_SCALE, _DURATION = 0x18538067, 0x1549A966, 0x2AD7B1, 0x4489
_MUXING_APP, _WRITING_APP, _VOID = 0x4D80, 0x5741, 0xEC
_TRACKS, _TRACK, _TRACK_NUMBER, _TRACK_UID, _TRACK_TYPE = 0x1654AE6B, 0xAE, 0xD7, 0x73C5, 0x83
_FRAME_DURATION, _CODEC_ID, _CODEC_PRIVATE, _NAME = 0x23E383, 0x86, 0x63A2, 0x536E
_VIDEO, _WIDTH, _HEIGHT, _INTERLACING = 0xE0, 0xB0, 0xBA, 0x9A
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_COLOUR, _MATRIX, _RANGE, _TRANSFER, _PRIMARIES = 0x55B0, 0x55B1, 0x55B9, 0x55BA, 0x55BB
_AUDIO, _SAMPLE_RATE, _CHANNELS, _BIT_DEPTH = 0xE1, 0xB5, 0x9F, 0x6264
_CLUSTER, _CLUSTER_TIMESTAMP, _SIMPLE_BLOCK = 0x1F43B675, 0xE7, 0xA3

_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7
_PROGRESSIVE, _UNIT_IS_RATIO = 2, 3
_KEY_FRAME_OF_TRACK_1, _KEY_FRAME_OF_TRACK_2 = b"\x81\x00\x00\x80", b"\x82\x00\x00\x80"
_TICKS_PER_S = 1_000_000
_BITMAP_INFO = struct.Struct("<IiiHH4s20x")


def header(
    video: VideoFormat, name: str, codec_private: bytes, frame_count: int, has_sound: bool
) -> bytes:
    """All that precedes the frames. Its length depends on neither of the last two arguments."""
    if frame_count:
        duration = _element(_DURATION, struct.pack(">d", frame_count * _TICKS_PER_S / video.fps))
    else:
        duration = _void(_element(_DURATION, bytes(8)))
    shape = video.pixel_aspect * video.width / video.height
    colour = _numbers(
        {
            _MATRIX: video.matrix,
            _RANGE: 2 if video.full_range else 1,
            _TRANSFER: video.transfer,
            _PRIMARIES: video.primaries,
        }
    )
    picture = _numbers(
        {
            _WIDTH: video.width,
            _HEIGHT: video.height,
            _INTERLACING: _PROGRESSIVE,
            _DISPLAY_WIDTH: shape.numerator,
            _DISPLAY_HEIGHT: shape.denominator,
            _DISPLAY_UNIT: _UNIT_IS_RATIO,
        }
    )
    track = _element(
        _TRACK,
        _numbers({_TRACK_NUMBER: 1, _TRACK_UID: 1, _TRACK_TYPE: 1}),
        _numbers({_FRAME_DURATION: round(10**9 / video.fps)}),
        _element(_NAME, name.encode()) if name else b"",
        # Debian 12's mpv knows FFV1 only by its name in Video for Windows, and not as V_FFV1.
        _element(_CODEC_ID, b"V_MS/VFW/FOURCC"),
        _element(_CODEC_PRIVATE, _bitmap_info_header(video, len(codec_private)), codec_private),
        _element(_VIDEO, picture, _element(_COLOUR, colour)),
    )
    versions = _numbers({_DOC_VERSION: 4, _DOC_READ_VERSION: 2})
    writer = _element(_MUXING_APP, b"mdstream") + _element(_WRITING_APP, b"mdstream")
    return (
        _element(_EBML, _element(_DOC_TYPE, b"matroska"), versions)
        + _unsigned(_SEGMENT)
        + _UNKNOWN_SIZE
        + _element(_INFO, _numbers({_TIMESTAMP_SCALE: 10**9 // _TICKS_PER_S}), writer, duration)
        + _element(_TRACKS, track, _sound_track() if has_sound else _void(_sound_track()))
    )


def _bitmap_info_header(video: VideoFormat, private_bytes: int) -> bytes:
    size = _BITMAP_INFO.size + private_bytes
    planes, bits_per_pixel = 1, 24
    return _BITMAP_INFO.pack(size, video.width, video.height, planes, bits_per_pixel, b"FFV1")


def _void(element: bytes) -> bytes:
    """Keeps the room that an element would take."""
    return _element(_VOID, bytes(len(element) - len(_element(_VOID))))


def _sound_track() -> bytes:
    rate = _element(_SAMPLE_RATE, struct.pack(">d", SAMPLE_RATE_HZ))
    return _element(
        _TRACK,
        _numbers({_TRACK_NUMBER: 2, _TRACK_UID: 2, _TRACK_TYPE: 2}),
        _element(_CODEC_ID, b"A_PCM/INT/LIT"),
        _element(_AUDIO, rate, _numbers({_CHANNELS: CHANNELS, _BIT_DEPTH: 16})),
    )


def cluster(video: VideoFormat, number: int, key_frame: bytes) -> bytes:
    """One frame, whole in itself."""
    return _cluster(round(number * _TICKS_PER_S / video.fps), _KEY_FRAME_OF_TRACK_1, key_frame)


def sound_cluster(first_sample: int, samples: Samples) -> bytes:
    ticks = round(first_sample * _TICKS_PER_S / SAMPLE_RATE_HZ)
    return _cluster(ticks, _KEY_FRAME_OF_TRACK_2, samples.astype("<i2").tobytes())


def _cluster(ticks: int, *block: bytes) -> bytes:
    return _element(
        _CLUSTER, _numbers({_CLUSTER_TIMESTAMP: ticks}), _element(_SIMPLE_BLOCK, *block)
    )


def _element(name: int, *parts: bytes) -> bytes:
    size = 1 << 28 | sum(map(len, parts))  # The marker of a four-byte size.
    return b"".join([_unsigned(name), _unsigned(size), *parts])


def _numbers(values: dict[int, int]) -> bytes:
    return b"".join(_element(name, _unsigned(value)) for name, value in values.items())


def _unsigned(value: int) -> bytes:
    return value.to_bytes(max(1, (value.bit_length() + 7) // 8))
