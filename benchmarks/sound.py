"""Sound through 10% loss in bursts of four, and drifting clocks, on a virtual clock.

A camera, a microphone, the sender and the receiver each have a clock of their own. The microphone
hears a beep at every true second, and each beep is timed against the frame that it is played with.

    python benchmarks/sound.py [SECONDS] [gofs|LATENCY] [BITRATE] [noise|still]
"""

import random
import sys
from dataclasses import dataclass, field

import numpy as np

from mdstream.cli.groups import LinkOptions, LossyLink
from mdstream.lab.virtual.loop import VirtualLoop
from mdstream.lab.virtual.receiver import HostClock, VirtualReceiver
from mdstream.lab.virtual.sender import VirtualSender
from mdstream.link.channel import Link, Passage
from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Chunk, Samples
from mdstream.media.sources.capture_clock import CaptureClock
from mdstream.options import Rate, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.sender import SenderSession
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.units import parse_bitrate_bps, parse_time_s
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sound_packet import SoundPacket

VIDEO = VideoFormat(96, 64, gray=True)
FPS = float(VIDEO.fps)
DRIFT = 100e-6
"""The camera and the receiver run this much fast, and the microphone this much slow."""
CHUNK_SAMPLES = 1024
JITTER_S = 0.008
BEEP_S, BEEP_HZ, BEEP_LEVEL = 0.2, 880, 16_000
HISS = np.random.default_rng(0).normal(0, 100, SAMPLE_RATE_HZ + CHUNK_SAMPLES)
"""As any microphone has. Out of pure silence, Opus now and then takes 50 ms to fade a tone in."""


@dataclass
class Outcome:
    blocks: int = 0
    missing_blocks: int = 0
    sent_bps: float = 0.0
    sound_bps: float = 0.0
    frozen_frames: int = 0
    lags_s: list[float] = field(default_factory=list)
    """Of each beep, behind the picture."""


def heard(first: int) -> Samples:
    times_s = (first + np.arange(CHUNK_SAMPLES)) / SAMPLE_RATE_HZ / (1 - DRIFT)
    beep = BEEP_LEVEL * np.sin(2 * np.pi * BEEP_HZ * times_s) * (times_s % 1 < BEEP_S)
    beep += HISS[first % SAMPLE_RATE_HZ :][:CHUNK_SAMPLES]
    return np.repeat(beep.astype(np.int16)[:, None], 2, axis=1)


class Trial:
    """Its time is the sender's, which is taken for the true one."""

    def __init__(self, settings: Settings, links: list[Link], is_still: bool = False) -> None:
        self.links, self.outcome = links, Outcome()
        self.sender = SenderSession(VIDEO, settings, 1, len(links), threads=1)
        sound = self.sender.add_sound("arrival")
        assert sound
        self._sound, self._clock = sound, CaptureClock(VIDEO, "live")
        self.receiver = ReceiverSession(key=settings.protection.key, start_s=0.0, threads=1)
        self._random = random.Random(1)
        # Noise takes all the rate that it is given. A still picture leaves the bursts to sound.
        levels = 1 if is_still else 256
        self._noise = np.random.default_rng(1).integers(0, levels, (7, 64, 96), np.uint8)
        self._frame_s = self._chunk_s = self._beep_s = 0.0
        self._frames = self._samples = self._sound_bytes = 0
        self._shown_s: dict[int, float] = {}
        """When the picture at each place in the stream was taken."""
        self._reader = PacketReader(settings.protection.key)
        for link in links:
            link.forward.on_passage = self._count_sound
        self._sender = VirtualSender(self.sender, self._clock)
        self.sender.on_frame = self._note_place
        receiver = VirtualReceiver(self.receiver, self._play, clock=HostClock(speed=1 + DRIFT))
        self._loop = VirtualLoop(self._sender, links, [receiver], devices=[self])

    def run(self, until_s: float) -> Outcome:
        self._loop.run_until(until_s)
        outcome, sound = self.outcome, self.receiver.sound
        outcome.blocks, outcome.missing_blocks = sound.played_blocks, sound.missing_blocks
        outcome.sent_bps = 8 * sum(e.forward.counters.sent_bytes for e in self.links) / until_s
        outcome.sound_bps = 8 * self._sound_bytes / until_s
        return outcome

    def next_s(self) -> float:
        """When the camera or the microphone next has something."""
        return min(self._frame_s, self._chunk_s)

    def step(self, now_s: float) -> None:
        if now_s >= self._chunk_s:
            if self._chunk_s:
                samples = heard(self._samples - CHUNK_SAMPLES)
                self._sound.push(Chunk(samples, 0.0), now_s)
            self._samples += CHUNK_SAMPLES
            self._chunk_s = self._late(self._samples / SAMPLE_RATE_HZ / (1 - DRIFT))
        if now_s >= self._frame_s:
            self._clock.push((self._noise[self._frames % 7],), now_s)
            self._frames += 1
            self._frame_s = self._late(self._frames / FPS / (1 + DRIFT))
        self._sender.wake()

    def _late(self, time_s: float) -> float:
        return time_s + self._random.uniform(0, JITTER_S)

    def _note_place(self, number: int, _: Frame | None) -> None:
        if (lead := self._clock.source_lead) is not None:
            self._shown_s[number] = (number + lead) / FPS / (1 + DRIFT)

    def _count_sound(self, datagram: bytes | None, _: Passage) -> None:
        if datagram and isinstance(self._reader.read(datagram), SoundPacket):
            self._sound_bytes += len(datagram)

    def _play(self, event: Event, _: float) -> None:
        if isinstance(event, PlayedFrame):
            self.outcome.frozen_frames += event.frozen
            self._listen(event.number, self.receiver.sound.take(event))

    def _listen(self, number: int, sound: Samples | None) -> None:
        shown_s = self._shown_s.pop(number, None)
        if sound is None or shown_s is None:
            return
        loud = np.flatnonzero(abs(sound[:, 0]) > BEEP_LEVEL / 3)
        if len(loud) and shown_s > self._beep_s + 2 * BEEP_S:
            self._beep_s = shown_s + float(loud[0]) / SAMPLE_RATE_HZ
            self.outcome.lags_s.append(self._beep_s - round(self._beep_s))


def main(
    seconds: str = "600", kind: str = "400ms", rate: str = "1M", picture: str = "noise"
) -> None:
    latency_s = None if kind == "gofs" else parse_time_s(kind, "the latency")
    settings = Settings(Rate(parse_bitrate_bps(rate)), latency_s=latency_s)
    lossy = LossyLink(LinkOptions(netem="delay 20ms"), "10%", 4)
    trial = Trial(
        settings if latency_s else settings.in_gofs(), [Link(lossy.load(), 1)], picture == "still"
    )
    outcome = trial.run(float(seconds))
    lags_ms = 1000 * np.array(outcome.lags_s)
    print(f"missing  {outcome.missing_blocks} of {outcome.blocks} blocks of 20 ms")
    print(f"lag      {lags_ms.min():.0f} to {lags_ms.max():.0f} ms, over {len(lags_ms)} beeps")
    print(
        f"sent     {outcome.sent_bps / 1e3:.0f} kbit/s, {outcome.sound_bps / 1e3:.0f} of it sound"
    )
    print(f"frozen   {outcome.frozen_frames} frames")


if __name__ == "__main__":
    main(*sys.argv[1:])
