"""A microphone that is piped in."""

import os
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mdstream.errors import UsageError
from mdstream.media.sources import sound_input
from mdstream.media.sources.sound_input import choose_sound
from tests.beeps import piped

RAMP = np.arange(0, 4800, 10, dtype=np.int16)


def wav(data_bytes, kind=1, bits=16):
    layout = struct.pack("<HHIIHH", kind, 1, 48_000, 6000 * bits, bits // 8, bits)
    chunks = b"fmt \x10\0\0\0" + layout + b"junk\3\0\0\0abc\0"
    return b"RIFF\xff\xff\xff\xffWAVE" + chunks + b"data" + struct.pack("<I", data_bytes)


@pytest.mark.parametrize(
    ("header", "samples"),
    [
        (wav(0xFFFFFFFF), RAMP.astype("<i2")),
        (wav(0), RAMP.astype("<i2")),
        (wav(0x7FFFF000, 3, 32), (RAMP / 32768).astype("<f4")),
        (b".snd" + struct.pack(">5I", 24, 0xFFFFFFFF, 3, 48_000, 1), RAMP.astype(">i2")),
        (b"dns." + struct.pack("<5I", 24, 0xFFFFFFFF, 3, 48_000, 2), RAMP.repeat(2).astype("<i2")),
    ],
    ids=["ffmpeg", "no-length", "float", "au", "parec"],
)
def test_nothing_waits_for_a_pipe_and_each_sample_comes_as_it_is_written(tmp_path, header, samples):
    os.mkfifo(name := tmp_path / "pipe")
    chunks = iter(choose_sound(str(name), None))
    with ThreadPoolExecutor(1) as reader, name.open("wb", buffering=0) as pipe:
        pipe.write(header + (data := samples.tobytes())[:-1])
        first = reader.submit(next, chunks).result(10).samples
        pipe.write(data[-1:])
        last = reader.submit(next, chunks).result(10).samples
    assert (first[:, 0].tolist(), last[:, 1].tolist()) == (RAMP[:-1].tolist(), [RAMP[-1]])


def test_what_follows_a_known_length_is_not_played(tmp_path):
    name = piped(tmp_path, wav(RAMP.nbytes) + RAMP.tobytes() + b"LIST\4\0\0\0INFO")
    assert sum(len(each.samples) for each in choose_sound(name, None)) == len(RAMP)


def test_samples_with_no_header_are_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(sound_input, "_OPENING_S", 10)
    with pytest.raises(UsageError, match="need a header"):
        choose_sound(piped(tmp_path, bytes(5000)), None)


def test_a_pipe_that_fails_later_is_only_a_warning(tmp_path, caplog):
    os.mkfifo(name := tmp_path / "pipe")
    sound = choose_sound(str(name), None)
    name.write_bytes(bytes(5000))
    assert list(sound) == [] and "need a header" in caplog.text
