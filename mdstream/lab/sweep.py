"""One point of a sweep: a clip through one system over one link or several, for several seeds."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import numpy as np

from mdstream.lab.html import still_png
from mdstream.lab.results import SimulationResult
from mdstream.lab.rivals.simulation import RivalResult, RivalSimulation, Tuning, tunings
from mdstream.lab.simulate import Simulation
from mdstream.lab.sweep_table import COUNTS, Record
from mdstream.link.profile import Profile
from mdstream.media.quality.metrics import psnr_planes, psnr_y, ssim_y, worst_twentieth
from mdstream.media.quality.vmaf import vmaf
from mdstream.media.sources.source import read_clip
from mdstream.options import Decoding, Rate, Settings, SourceOptions
from mdstream.video import Frame, VideoFormat

_VMAF_EVERY = 7
"""It is slow. An odd step meets every place in a GOF."""


@dataclass(frozen=True)
class System:
    """mdstream with these settings, or a rival at their delay and packet size."""

    name: str
    settings: Settings
    decoding: Decoding = Decoding()
    is_rival: bool = False


@dataclass(frozen=True)
class Point:
    source: str
    clip: str
    source_options: SourceOptions
    system: System
    rate: Rate
    paths: Sequence[Profile]
    loss_percent: float | None
    seeds: Sequence[int]
    latency_s: float | None = None
    """With one, we send predicted frames, and a frame that misses it is frozen."""

    @property
    def key(self) -> str:
        """The same for two points only if they would give the same records."""
        path = Path(self.source)
        stamp = (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
        return hashlib.sha256(repr((self, stamp)).encode()).hexdigest()[:24]


load_clip = functools.lru_cache(maxsize=1)(read_clip)


@functools.lru_cache(maxsize=2)
def _coded(
    source: str, options: SourceOptions, system: System, settings: Settings, tried: Sequence[Tuning]
) -> Sequence[Simulation | RivalSimulation]:
    """Points come in order, so each worker encodes GOFs once for all the links and seeds."""
    video, frames = load_clip(source, options)
    if system.is_rival:
        return [RivalSimulation(frames, video, settings, system.name, each) for each in tried]
    return [Simulation(frames, video, settings if settings.latency_s else settings.in_gofs(), 1)]


def still_index(frame_count: int) -> int:
    return frame_count * 3 // 5


def _score(played: Sequence[Frame], sources: Sequence[Frame], video: VideoFormat) -> Record:
    psnrs, colours, ssims, frozen = [], [], [], 0
    shown, before = video.gray_frame(), None
    for frame, source in zip(played, sources, strict=True):
        luma, *chroma = psnr_planes(frame, source)
        psnrs.append(luma)
        colours += chroma
        ssims.append(ssim_y(frame, source))
        has_moved = before is None or not np.array_equal(source[0], before[0])
        frozen += has_moved and np.array_equal(frame[0], shown[0])
        shown, before = frame, source
    return {
        "frames": len(psnrs),
        "psnr_y": fmean(psnrs),
        "ssim_y": fmean(ssims),
        "worst_psnr_y": worst_twentieth(psnrs),
        "psnr_uv": fmean(colours) if colours else None,
        "vmaf": vmaf(played, sources, _VMAF_EVERY),
        "frozen_frames": frozen,
        "frame_psnr_y": [round(each, 2) for each in psnrs],
    }


def measure(point: Point) -> list[Record]:
    """A rival is run with each of its tunings, and the best for this point counts."""
    video, sources = load_clip(point.source, point.source_options)
    system = point.system
    settings = replace(system.settings, rate=point.rate, latency_s=point.latency_s)
    tried = tunings(system.name, video, settings, point.paths) if system.is_rival else ()
    best, *others = _coded(point.source, point.source_options, system, settings, tried)

    def total_db(coded: Simulation | RivalSimulation) -> float:
        return sum(sum(map(psnr_y, _run(point, coded, e)[1], sources)) for e in point.seeds)

    if others:
        best = max([best, *others], key=total_db)
    records: list[Record] = []
    for seed in point.seeds:
        result, played = _run(point, best, seed)
        record = {
            "clip": point.clip,
            "system": system.name,
            "bpp": round(point.rate.bps(video) / float(video.pixels * video.fps), 4),
            "link": " + ".join(each.name for each in point.paths),
            "loss_percent": point.loss_percent,
            "seed": seed,
            **_score(played, sources, video),
            **{name: getattr(result, name) for name in COUNTS},
        }
        if point.latency_s:
            record["latency_ms"] = round(1000 * point.latency_s, 3)
            record["late_frames"] = (
                result.late_frames if isinstance(result, SimulationResult) else None
            )
        if records:
            del record["frame_psnr_y"]
        else:
            record["still"] = still_png(played[still_index(len(played))], video)
        records.append(record)
    return records


def _run(
    point: Point, coded: Simulation | RivalSimulation, seed: int
) -> tuple[SimulationResult | RivalResult, list[Frame]]:
    if isinstance(coded, RivalSimulation):
        result = coded.run(point.paths, seed)
        return result, result.frames
    played: list[Frame] = []
    decoding = point.system.decoding
    return coded.run(point.paths, seed, decoding, lambda each: played.append(each.timely)), played
