"""Inputs whose bytes pass through our hands on their way to FFmpeg."""

import fcntl
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Self

import av
from av.container import InputContainer

from mdstream.media.paths import PIPE

_HEAD_BYTES = 256
BUFFER_BYTES = 1 << 20


class Pipe:
    """Bytes that are read once, so that we see how they start and where they end."""

    def __init__(self, chunks: Iterator[bytes], close: Callable[[], None]) -> None:
        self.head, self.size_bytes = b"", 0
        self.close = close
        self.failure: Exception | None = None
        """What ended it, if anything. FFmpeg sees only an end, and so gives up what it holds."""
        self._chunks = self._watch(chunks)
        self._unread = b""

    @classmethod
    def open(cls, name: str) -> Self:
        """Standard input, a named pipe or a file."""
        file = io.FileIO(0, closefd=False) if name == PIPE else io.FileIO(name)
        if sys.platform == "linux":
            with suppress(OSError):  # Room for a whole frame saves many small reads.
                fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, BUFFER_BYTES)
        return cls(iter(lambda: os.read(file.fileno(), BUFFER_BYTES), b""), file.close)

    @classmethod
    def of_data(cls, container: InputContainer) -> Self:
        """What a URL gives, when it is opened with FFmpeg's `data` demuxer."""
        return cls(filter(None, map(bytes, container.demux())), container.close)

    def peek(self, least_bytes: int = 16) -> bytes:
        """The next bytes, which `read` will give again. Fewer come only if the pipe ends."""
        while len(self._unread) < least_bytes and (more := next(self._chunks, b"")):
            self._unread += more
        return self._unread

    def read(self, size: int) -> bytes:
        """It waits only until there is something."""
        data = self.peek(1)
        self._unread = data[size:]
        return data[:size]

    def rewrite(self, rewriter: Callable[[Iterator[bytes]], Iterator[bytes]]) -> None:
        """All that has not been read yet passes through `rewriter`."""
        self._chunks = filter(None, rewriter(chain([self._unread], self._chunks)))
        self._unread = b""

    def _watch(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        try:
            for chunk in chunks:
                self.head += chunk[: _HEAD_BYTES - len(self.head)]
                self.size_bytes += len(chunk)
                yield chunk
        except (av.FFmpegError, OSError) as error:
            self.failure = error
