"""A day of two-way streaming on a virtual clock: outages, restarts, and clocks that drift.

Both ends restart in the first third. Then they run on, for long enough that every counter wraps.
"""

import argparse
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

from clips import print_row

from mdstream.codec.predictive.mirror import DeliveryUpdate, Encoded, Mirror
from mdstream.lab.virtual.loop import VirtualLoop
from mdstream.lab.virtual.receiver import HostClock, VirtualReceiver
from mdstream.lab.virtual.sender import StoredFrames, VirtualSender
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.media.sources.scene import Scene
from mdstream.options import Rate, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.sender import SenderSession
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.video import Frame, VideoFormat

SIZE = (48, 32)
PERIODS = 8
RESTARTS = 6
DRIFT = 1e-4
"""The receiver's clock gains this share, and the camera's loses it."""
PHASE_S = 300
LINKS = ("delay 20ms", "delay 40ms 5ms loss 10%", "delay 20ms loss gemodel 6% 25% duplicate 2%")
OUTAGES_S = (0.4, 3, 40, 1, 100)


@dataclass
class Tally:
    delays_s: list[float] = field(default_factory=list)
    frozen: int = 0
    checksums: set[tuple[int, int]] = field(default_factory=set)
    disagreements: int = 0


def phases() -> Iterator[tuple[str, float]]:
    for netem, outage_s in zip(itertools.cycle(LINKS), itertools.cycle(OUTAGES_S)):
        yield netem, PHASE_S - outage_s
        yield "loss 100%", outage_s


class Day:
    def __init__(self, fps: int, length_s: float) -> None:
        scene = Scene(SIZE)
        self._video = VideoFormat(*SIZE, Fraction(fps))
        self._frames: list[Frame] = [scene.frame(5 * number) for number in range(50)]
        self._settings = Settings(Rate(4000 * fps), latency_s=max(0.4, 3 / fps))
        self._link, self._phases = Link(load_link(), seed=1), phases()
        self._restarts_s = [length_s / 3 * (n + 1) / RESTARTS for n in range(RESTARTS)]
        self._phase_ends_s = 0.0
        self.tally = Tally()
        self.loop = VirtualLoop(self._new_sender(0.0), [self._link], [self._new_receiver(0.0)])

    def run_until(self, end_s: float) -> None:
        loop = self.loop
        while (now_s := loop.now_s) < end_s:
            if now_s >= self._phase_ends_s:
                netem, length_s = next(self._phases)
                self._link.set_profile(load_link(netem=netem), now_s)
                self._phase_ends_s += length_s
            if self._restarts_s and now_s >= self._restarts_s[0]:
                del self._restarts_s[0]
                if len(self._restarts_s) % 2:
                    loop.sender = self._new_sender(now_s)
                else:
                    loop.receivers = [self._new_receiver(now_s)]
            loop.run_until(min(end_s, self._phase_ends_s, *self._restarts_s[:1]))

    def _new_sender(self, now_s: float) -> VirtualSender:
        self._started_s, self._camera_fps = now_s, float(self._video.fps) / (1 + DRIFT)
        camera = StoredFrames(itertools.cycle(self._frames), self._camera_fps, now_s)
        session = SenderSession(self._video, self._settings, int(now_s), threads=1)
        self._ssrc = session.ssrc
        return VirtualSender(session, camera)

    def _new_receiver(self, now_s: float) -> VirtualReceiver:
        clock = HostClock(speed=1 + DRIFT)
        session = ReceiverSession(start_s=clock.own_s(now_s), threads=1)
        return VirtualReceiver(session, self._count, clock=clock)

    def _count(self, event: Event, now_s: float) -> None:
        if not isinstance(event, PlayedFrame):
            return
        self.tally.frozen += event.frozen
        if not event.frozen and event.ssrc == self._ssrc:
            self.tally.delays_s.append(now_s - self._started_s - event.number / self._camera_fps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--fps", type=int, default=2, help="a real day at 30 takes hours")
    given = parser.parse_args()
    day, encode = Day(given.fps, 3600 * given.hours), Mirror.encode

    def watched(
        mirror: Mirror, number: int, frame: Frame, update: DeliveryUpdate, *rest: Any
    ) -> Encoded:
        encoded = encode(mirror, number, frame, update, *rest)
        day.tally.checksums.update(filter(None, [update.checksum]))
        day.tally.disagreements += encoded.had_drifted
        return encoded

    print_row("hours", "MB", "median delay, ms", "frozen", "checksums", "that differed")
    with mock.patch.object(Mirror, "encode", watched):
        for period in range(1, PERIODS + 1):
            day.tally = tally = Tally()
            day.run_until(3600 * given.hours * period / PERIODS)
            print_row(
                f"{day.loop.now_s / 3600:.1f}",
                f"{int(Path('/proc/self/statm').read_text().split()[1]) * 4096 / 1e6:.0f}",
                f"{1000 * median(tally.delays_s):.0f}",
                f"{tally.frozen / (tally.frozen + len(tally.delays_s)):.1%}",
                *map(str, (len(tally.checksums), tally.disagreements)),
            )


if __name__ == "__main__":
    main()
