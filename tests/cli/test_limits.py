"""Input past a stated limit is refused by the real program, under a cap on memory and time."""

import resource
import subprocess
import sys
from dataclasses import replace

import pytest

from mdstream.codec.model.gof import StreamInfo
from mdstream.options import Coding
from mdstream.storage.mds.record import RecordHeader
from mdstream.video import VideoFormat

MOST_BYTES = 1 << 30
MOST_PROCESSOR_S = 20


def record(width=64, height=64, **changes):
    video = VideoFormat(64, 64)
    object.__setattr__(video, "width", width)
    object.__setattr__(video, "height", height)
    header = RecordHeader(StreamInfo(video, Coding()), 0, 16, True, b"0", 99, ((0,) * 16,))
    return replace(header, **changes).pack()


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_PROCESSOR_S, MOST_PROCESSOR_S))


@pytest.mark.parametrize(
    ("line", "start", "cause"),
    [
        ("decode huge out.y4m", record(4096, 4096), "4096x4096"),
        ("decode huge out.y4m", record(record_bytes=2**26 - 1), "past the limit"),
        ("decode huge out.y4m", b"", "not a .mds file"),
        ("encode huge out.mds", b"YUV4MPEG2 W9000 H9000 F30:1\nFRAME\n", "9000x9000"),
        ("encode scene out.mds --size 60000x60000", b"", "60000x60000"),
        ("encode scene out.mds --size 3840x2160 --bpp 8", b"", "the limit is"),
        ("simulate scene --size 3840x2160 --bpp 8", b"", "can carry at most"),
        ("simulate scene --profile ./huge", b"version = 1\n", "limit of 4 MiB"),
        ("simulate scene --key-file huge", b"", "not a key file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_is_refused_in_one_line(tmp_path, line, start, cause):
    with (tmp_path / "huge").open("wb") as file:
        file.write(start)
        file.truncate(4 * MOST_BYTES)  # A hole, which takes no room on the disk.
    command = [sys.executable, "-m", "mdstream", *line.split()]
    result = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, preexec_fn=capped, check=False
    )
    (message,) = result.stderr.splitlines()
    assert result.returncode in (1, 2)
    assert cause in message
