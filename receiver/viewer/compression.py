"""Pictures and sound for pages on other hosts: H.264 and AAC, in fragments of MP4.

Media Source Extensions play these. WebCodecs would not do, since a browser keeps that from a page
that came over plain HTTP. Pages at the same rate share one encoder.
"""

import asyncio
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mdstream.media.convert import fit_frame
from mdstream.media.outputs.mp4 import Mp4Stream
from mdstream.media.sound.samples import Samples
from mdstream.video import MAX_LONG_SIDE, Frame, VideoFormat, resized

from .messages import binary_message, format_fields, shown_matrix
from .outbox import Outbox

RATES_BPS = (8e6, 2e6, 5e5)
MOST_UNSEEN_S = 1.5
_CALM_S = 30.0
_MOST_PIXELS = 1920 * 1088
_MOST_WAITING_FRAMES = 8
_BT709_PRIMARIES, _SRGB_TRANSFER = 1, 13


class Shown(NamedTuple):
    video: VideoFormat
    frames: Sequence[Frame]
    psnr_db: Mapping[str, float]
    sound: Samples | None

    @property
    def shape(self) -> tuple[VideoFormat, int, bool]:
        """What an encoder cannot change."""
        return self.video, len(self.frames), self.sound is not None


class _Feed:
    """One encoder. The panes are stacked into one picture."""

    def __init__(self, first: Shown, rate_bps: float) -> None:
        self.shape, self._written, self._count = first.shape, bytearray(), 0
        video, panes, has_sound = first.shape
        shrink = max(
            1.0,
            math.sqrt(panes * video.pixels / _MOST_PIXELS),
            panes * video.height / MAX_LONG_SIDE,
        )
        width, height = (max(int(side / shrink / 2), 1) * 2 for side in (video.width, video.height))
        aspect = video.pixel_aspect * video.width * height / (video.height * width)
        self._pane = replace(resized(video, width, height), pixel_aspect=aspect)
        # With these tags a browser applies the matrix alone, as it does to raw planes.
        stacked = replace(
            video,
            width=width,
            height=panes * height,
            pixel_aspect=Fraction(1),
            matrix=shown_matrix(video),
            primaries=_BT709_PRIMARIES,
            transfer=_SRGB_TRANSFER,
        )
        self._writer = Mp4Stream(self, stacked, has_sound, rate_bps)
        header = self._take_written()
        profile = header.partition(b"avcC")[2][1:4].hex()
        kind = f'video/mp4; codecs="avc1.{profile}{", mp4a.40.2" * has_sound}"'
        self.opening = binary_message("opening", [header], type=kind)

    def write(self, data: bytes) -> int:
        self._written += data
        return len(data)

    def fragment(self, shown: Shown) -> bytes:
        video, frames = shown.video, shown.frames
        if self._pane != video:
            frames = [fit_frame(each, video, self._pane) for each in frames]
        self._writer.write(tuple(np.vstack(planes) for planes in zip(*frames, strict=True)))
        if shown.sound is not None:
            self._writer.write_sound(shown.sound)
        at_s, self._count = float(self._count / video.fps), self._count + 1
        fields = format_fields(video, at_s, shown.psnr_db, shown.sound is not None)
        return binary_message("fragment", [self._take_written()], **fields)

    def _take_written(self) -> bytes:
        written, self._written = bytes(self._written), bytearray()
        return written


class _Page:
    """A page whose path cannot keep up waits for it to drain, and goes on at a lower rate."""

    def __init__(self) -> None:
        self.level, self.calm_s = 0, 0.0
        self.feed: _Feed | None = None
        self.is_draining = False

    def review(self, unseen: int, frame_s: float) -> None:
        self.calm_s += frame_s
        if self.is_draining:
            self.is_draining, self.calm_s = unseen > 0, 0.0
        elif (unseen - 2) * frame_s > MOST_UNSEEN_S:
            self.level = min(self.level + 1, len(RATES_BPS) - 1)
            self.feed, self.is_draining = None, True
        elif self.level and self.calm_s > _CALM_S:
            self.level, self.calm_s = self.level - 1, 0.0


class Compressor:
    """Its methods are for the event loop, and never block."""

    def __init__(self) -> None:
        self.pages: dict[Outbox, _Page] = {}
        self._feeds: dict[int, _Feed] = {}
        self._executor = ThreadPoolExecutor(1, "viewer")
        self._waiting = 0

    def add(self, outbox: Outbox) -> None:
        self.pages[outbox] = _Page()

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)

    def show(self, shown: Shown) -> None:
        for outbox, page in self.pages.items():
            page.review(outbox.unseen, float(1 / shown.video.fps))
        levels = {page.level for page in self.pages.values() if not page.is_draining}
        if (levels or self._feeds) and self._waiting < _MOST_WAITING_FRAMES:
            self._waiting += 1
            loop = asyncio.get_running_loop()
            coding = loop.run_in_executor(self._executor, self._code, shown, levels)
            coding.add_done_callback(self._hand_out)

    def _code(self, shown: Shown, levels: set[int]) -> dict[int, tuple[_Feed, bytes]]:
        kept = {level: feed for level, feed in self._feeds.items() if feed.shape == shown.shape}
        self._feeds = {each: kept.get(each) or _Feed(shown, RATES_BPS[each]) for each in levels}
        return {level: (feed, feed.fragment(shown)) for level, feed in self._feeds.items()}

    def _hand_out(self, coding: asyncio.Future[dict[int, tuple[_Feed, bytes]]]) -> None:
        self._waiting -= 1
        coded = {} if coding.cancelled() else coding.result()
        for outbox, page in self.pages.items():
            if page.level in coded and not page.is_draining:
                feed, fragment = coded[page.level]
                if page.feed is not feed:
                    page.feed = feed
                    outbox.put_picture(feed.opening)
                outbox.put_picture(fragment)
