"""What a name stands for, and the guard that keeps outputs off inputs."""

import logging
import os
import re
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from mdstream.errors import UsageError

PIPE = "-"
Name: TypeAlias = str | os.PathLike[str]

_IMAGE_SUFFIXES = {
    *(".bmp", ".dpx", ".exr", ".jpeg", ".jpg", ".pgm", ".png"),
    *(".pnm", ".ppm", ".tga", ".tif", ".tiff", ".webp"),
}
_LIVE_SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "rtp", "srt", "udp")
_STDIN, _STDOUT = 0, 1

_log = logging.getLogger(__name__)


def is_url(name: str) -> bool:
    """Whether the name starts with a scheme."""
    return re.match(r"[A-Za-z][\w+.-]*://", name) is not None


def is_camera(name: str) -> bool:
    return re.fullmatch(r"/dev/(video\d+|v4l/.+)", name) is not None


def is_sdp(name: str) -> bool:
    """Whether the name is of a file that describes an RTP stream."""
    return not is_url(name) and name.lower().endswith(".sdp")


def is_live(name: str) -> bool:
    """Whether the name alone shows that the source makes its frames in real time."""
    is_live_url = is_url(name) and name.split(":")[0].lower() in _LIVE_SCHEMES
    return is_live_url or is_camera(name) or is_sdp(name)


def is_file(name: str) -> bool:
    """Whether the name is of an ordinary file that holds the video itself."""
    return name != PIPE and not is_sdp(name) and os.path.isfile(name)  # noqa: PTH113


def is_pipe(name: str) -> bool:
    """Whether what is read from the name is gone, or what is written to it is used at once."""
    return name == PIPE or Path(name).is_fifo()


def describe(name: str) -> str:
    """The name as messages show it. A URL loses its password and query, which may be secret."""
    if is_url(name):
        return re.sub(r"(?<=://)[^/]*@|\?.*", "", name)
    return "standard input" if name == PIPE else name


def image_files(name: str) -> list[Path] | None:
    """The files of a folder, a `%04d` pattern or a `*` pattern, in counting order; else None."""
    path = Path(name)
    if path.is_dir():
        found = [file for file in path.iterdir() if file.suffix.lower() in _IMAGE_SUFFIXES]
    elif path.exists() or is_url(name):
        return None
    elif len(ends := re.split(r"%\d*d", path.name)) == 2:
        numbered = re.compile(r"\d+".join(map(re.escape, ends)))
        found = [file for file in path.parent.glob("*") if numbered.fullmatch(file.name)]
    elif "*" in path.name:
        found = list(path.parent.glob(re.sub(r"\*+", "*", path.name)))
    else:
        return None
    return sorted((file for file in found if not file.name.startswith(".")), key=_counting_order)


def _counting_order(file: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name)


def replacing(name: Name) -> Path:
    """The path of an output that is about to be written. If that replaces a file, it says so."""
    path = Path(name)
    if os.fspath(name) != PIPE and path.is_file() and path.stat().st_size:
        _log.info("Replacing %s.", path)
    return path


def refuse_overwrite(inputs: Iterable[Name | None], outputs: Iterable[Name | None]) -> None:
    """Raises if an output is an input or another output, by any name, link or redirection."""
    taken: dict[object, str] = {}
    for name in (os.fspath(each) for each in inputs if each):
        try:
            files = [*map(str, image_files(name) or ())] or [name.removeprefix("file://")]
        except OSError:
            continue  # Opening the input names the cause.
        for file in files:
            taken[_identity(file, _STDIN)] = f"the input {file}"
    for name in (os.fspath(each) for each in outputs if each):
        identity = _identity(name, _STDOUT)
        if identity is not None and identity in taken:
            raise UsageError(f"the output {name} would overwrite {taken[identity]}")
        taken[identity] = f"the output {name}"


def _identity(name: str, descriptor: int) -> object:
    """What two names of one file share. None for a pipe or device, which holds nothing to lose."""
    try:
        status = os.fstat(descriptor) if name == PIPE else Path(name).stat()
    except OSError:
        return os.path.realpath(name)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
