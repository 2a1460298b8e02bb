"""A clip through a stream's own sender, links and receiver, on a virtual clock."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias, cast

from mdstream.errors import UsageError
from mdstream.lab.kept_gofs import KeepingCoder, KeptGof
from mdstream.lab.results import SimulationResult
from mdstream.lab.scoring import ScoredFrame, Scorer
from mdstream.lab.stored_sound import OffsetMeter, SoundFeed, StoredSound
from mdstream.lab.virtual.loop import VirtualLoop
from mdstream.lab.virtual.other_stream import OtherStream
from mdstream.lab.virtual.receiver import VirtualReceiver
from mdstream.lab.virtual.sender import StoredFrames, VirtualSender
from mdstream.link.channel import Link, path_links
from mdstream.link.profile import Profile
from mdstream.media.sound.opus import BLOCK_S
from mdstream.options import ChannelCode, Decoding, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.sender import SenderSession
from mdstream.session.gofs.coder import GofCoder, NewGofCoder
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.video import Frame, VideoFormat

Links: TypeAlias = Profile | Sequence[Profile] | None

_GIVE_UP_S = 15.0
"""A frame that has not been played so long after its GOF was sent never will be."""
_STREAM_SEED = 0
_MOST_CODING_S = 1.0

_log = logging.getLogger(__name__)


def as_profiles(link: Links) -> list[Profile]:
    """One for each path."""
    return [link] if isinstance(link, Profile) else list(link or [Profile()])


def _for_noise(settings: Settings, profiles: Sequence[Profile]) -> Settings:
    """Under Gaussian noise ESCOT codes only its headers, and leaves blocks to the joint decoder."""
    protection = settings.protection
    is_noisy = any(phase.forward.snr_db is not None for each in profiles for phase in each.phases)
    if settings.coding.coder != "escot" or protection.channel_code.kind != "none" or not is_noisy:
        return settings
    _log.warning(
        "Under noise, ESCOT is simulated with --channel-code headers. A live stream has that only"
        " if it is given."
    )
    return replace(settings, protection=replace(protection, channel_code=ChannelCode("headers")))


class Simulation:
    """A clip and its settings, to be sent over any number of links.

    With fixed protection, GOFs are encoded again only where a link has lowered their rate.
    """

    def __init__(
        self,
        frames: Iterable[Frame],
        video: VideoFormat,
        settings: Settings | None = None,
        threads: int | None = None,
        *,
        reuse: bool = True,
        sound: StoredSound | None = None,
        encode_s: float = 0.0,
        decode_s: float = 0.0,
    ) -> None:
        """Each run makes one pass over `frames`. Without `reuse`, nothing is kept.

        Each frame takes `encode_s` to encode and `decode_s` to decode, on the virtual clock.
        """
        for name, time_s in (("--encode-time", encode_s), ("--decode-time", decode_s)):
            if not 0 <= time_s <= _MOST_CODING_S:
                raise UsageError(f"{name} is {time_s:g} s; it must be 0 to {_MOST_CODING_S:g} s")
        self._frames, self._video, self._threads = frames, video, threads
        self._sound, self._encode_s, self._decode_s = sound, encode_s, decode_s
        self._settings = (settings or Settings()).for_stream(video)
        protection, predicts = self._settings.protection, self._settings.predicts
        is_adaptive = protection.auto or protection.syndrome_feedback or predicts or encode_s
        self._reuse = reuse and not is_adaptive
        self._kept: dict[tuple[int, ChannelCode], list[KeptGof]] = {}

    def run(
        self,
        link: Links = None,
        seed: int = 0,
        decoding: Decoding | None = None,
        on_scored: Callable[[ScoredFrame], None] = lambda _: None,
        on_links: Callable[[list[Link]], None] | None = None,
    ) -> SimulationResult:
        """Several profiles are several paths. `on_links` gets their links before they are used."""
        started_s, result, profiles = time.perf_counter(), SimulationResult(), as_profiles(link)
        links = path_links(profiles, seed, OtherStream)
        if on_links:
            on_links(links)
        settings = _for_noise(self._settings, profiles)
        sender, feeds = self._sender(settings, len(links))
        sender.on_row = result.sender_rows.append
        session = sender.session
        scorer = self._scorer(session, result, on_scored)
        receiver = self._receiver(decoding, scorer)
        loop = VirtualLoop(sender, links, [receiver], feeds)
        loop.run_until(math.inf, lambda: session.is_finished)
        if not session.frame_count:
            raise UsageError("there are no frames to send")
        loop.run_until(loop.now_s + _GIVE_UP_S, lambda: not scorer.unplayed)
        receiver.finish(loop.now_s)
        loop.run_until(
            loop.now_s + _GIVE_UP_S, lambda: not scorer.unplayed or receiver.session.ended
        )
        scorer.finish()
        _count(result, links, receiver.session)
        result.speed = float(result.frames / self._video.fps) / (time.perf_counter() - started_s)
        return result

    def _sender(self, settings: Settings, paths: int) -> tuple[VirtualSender, list[SoundFeed]]:
        video, new_coder = self._video, cast(NewGofCoder, GofCoder)
        if self._reuse:
            kept = self._kept.setdefault((paths, settings.protection.channel_code), [])
            new_coder = partial(KeepingCoder, kept, self._frames)
        session = SenderSession(video, settings, _STREAM_SEED, paths, self._threads, new_coder)
        sender = VirtualSender(
            session, StoredFrames(self._frames, float(video.fps)), self._encode_s
        )
        return sender, [SoundFeed(self._sound, session, sender.wake)] if self._sound else []

    def _scorer(
        self,
        sender: SenderSession,
        result: SimulationResult,
        on_scored: Callable[[ScoredFrame], None],
    ) -> Scorer:
        video, latency_s = self._video, self._settings.latency_s
        meter = self._sound and OffsetMeter(self._sound, video, result.sound_offsets_s)
        patience = round((_GIVE_UP_S + 5 * sender.gof_s + (latency_s or 0)) * video.fps)

        def scored(frame: ScoredFrame) -> None:
            if meter:
                meter.take(frame)
            on_scored(frame)

        def captured(number: int, frame: Frame | None) -> None:
            if frame:
                scorer.unplayed.append(frame)
                scorer.freeze_until(number - patience)

        scorer, sender.on_frame = Scorer(video, latency_s, result, scored), captured
        return scorer

    def _receiver(self, decoding: Decoding | None, scorer: Scorer) -> VirtualReceiver:
        key = self._settings.protection.key
        session = ReceiverSession(decoding, key, start_s=0.0, threads=self._threads)

        def played(event: Event, now_s: float) -> None:
            sound = session.sound.take(event) if isinstance(event, PlayedFrame) else None
            scorer.take(event, now_s, sound)

        return VirtualReceiver(session, played, self._decode_s)


def _count(result: SimulationResult, links: list[Link], receiver: ReceiverSession) -> None:
    counters = [link.forward.counters for link in links]
    result.wire_bytes = sum(each.sent_bytes for each in counters)
    result.packets_sent = sum(each.sent for each in counters)
    result.packets_lost = sum(each.dropped for each in counters)
    result.packets_damaged = sum(each.damaged for each in counters)
    result.sound_s = receiver.sound.played_blocks * BLOCK_S
    result.sound_concealed_s = receiver.sound.missing_blocks * BLOCK_S
