"""The page of a simulated run: its findings, its charts, and stills of its worst moments."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import median

import numpy as np

from mdstream.lab import html
from mdstream.lab.html import Curve
from mdstream.lab.report.link_panels import CAUSES, LinkPanels, ours
from mdstream.lab.report.recorder import KINDS, OTHER, Carried, Recorder
from mdstream.lab.report.timeline import DELAY, Panel, chart, joined
from mdstream.lab.results import SimulationResult, describe_sound

_WORTH_SAYING = 0.005
_KEY = (
    "Packets are drawn when they were sent, or for Delivered when they arrived, and frames at"
    " their capture. Rates are of whole packets, as the bottleneck counts them, and so may pass the"
    " ceiling, which counts UDP payload. A frame with holes lacked some of its packets."
)


def run_page(title: str, result: SimulationResult, recorder: Recorder, ceiling_bps: float) -> str:
    end_s = float(result.frames / recorder.video.fps)
    links = LinkPanels(recorder.paths, end_s, ceiling_bps)
    panels = [_quality(result, recorder), _delays(result, recorder, links.forward)]
    findings = [
        *_of_the_picture(result),
        *_of_the_rate(links, ceiling_bps),
        *_of_the_way("forward", ours(links.forward)),
        *_of_the_way("back", ours(links.reverse)),
        *_of_the_time(recorder),
    ]
    pieces = [
        html.bullets(findings),
        chart([*panels, *links.panels(result.sender_rows)], end_s),
        html.paragraph(_KEY),
        html.heading("The worst moments"),
        html.grid(_stills(recorder), small=True),
    ]
    return html.page(title, pieces)


def _spans(numbers: Iterable[int], fps: float) -> list[tuple[float, float]]:
    return joined((number / fps, (number + 1) / fps) for number in numbers)


def _with_holes(result: SimulationResult) -> list[int]:
    rows = (e for e in result.receiver_rows if "l" in e.packet_states and e.descriptions_received)
    numbers = (n for row in rows for n in range(row.first_frame, row.first_frame + row.frames))
    return [number for number in numbers if number < result.frames]


def _quality(result: SimulationResult, recorder: Recorder) -> Panel:
    fps, psnrs_db, fates = float(recorder.video.fps), result.frame_psnr_y, recorder.frames
    times_s, holes = [number / fps for number in range(result.frames)], _with_holes(result)
    lines = {"in time": Curve(times_s, result.frame_timely_psnr_y)} if result.late_frames else {}
    lines["shown"] = Curve(times_s, psnrs_db)
    return Panel(
        "PSNR",
        "dB",
        lines=lines,
        dots={"with holes": Curve([times_s[n] for n in holes], [psnrs_db[n] for n in holes])},
        spans={
            "frozen": _spans((n for n, each in enumerate(fates) if each.delay_s is None), fps),
            "late": _spans((n for n, each in enumerate(fates) if each.is_late), fps),
        },
        notes={
            str(place): (times_s[each.number], psnrs_db[each.number])
            for place, each in enumerate(recorder.worst_moments(), 1)
        },
        from_zero=False,
    )


def _delays(result: SimulationResult, recorder: Recorder, sent: Sequence[Carried]) -> Panel:
    fps = float(recorder.video.fps)

    def in_ms(timed: Iterable[tuple[float, float | None]]) -> Curve:
        pairs = list(timed)
        return Curve([x for x, _ in pairs], [math.nan if y is None else 1e3 * y for _, y in pairs])

    def in_mode(mode: str) -> list[tuple[float, float]]:
        rows = (row for row in result.sender_rows if row.mode == mode)
        return joined((row.first_frame / fps, (row.first_frame + row.frames) / fps) for row in rows)

    frames = [(number / fps, each) for number, each in enumerate(recorder.frames)]
    passages = [each.passage for each in ours(sent) if each.passage.arrival_s < math.inf]
    return Panel(
        DELAY,
        "ms",
        lines={"round trip": in_ms((row.time_s, row.round_trip_s) for row in result.sender_rows)},
        limits={"latency": in_ms((time_s, each.latency_s) for time_s, each in frames)},
        dots={
            "a packet's crossing": in_ms((e.sent_s, e.arrival_s - e.sent_s) for e in passages),
            "shown": in_ms((time_s, each.delay_s) for time_s, each in frames),
        },
        spans={"one-way": in_mode("one-way"), "in GOFs": in_mode("gofs")},
    )


def _of_the_picture(result: SimulationResult) -> Iterator[str]:
    timely = f", or {result.timely_psnr_y:.1f} with late frames frozen" * bool(result.late_frames)
    skipped = sum(row.frames for row in result.sender_rows if not row.packets)
    yield (
        f"Picture: {result.psnr_y:.1f} dB{timely}. Of {result.frames} frames,"
        f" {result.frozen_frames} were frozen ({skipped} skipped by the sender),"
        f" {result.late_frames} late, and {len(_with_holes(result))} had holes."
    )
    if result.sound_s:
        yield f"Sound: {describe_sound(result.summary())}."


def _of_the_rate(links: LinkPanels, ceiling_bps: float) -> Iterator[str]:
    sent = {kind: float(links.kbits(links.forward, kind).mean()) for kind in KINDS}
    if total := sum(sent.values()):
        shares = (
            f"{e / total:.0%} {kind}" for kind, e in sent.items() if e > _WORTH_SAYING * total
        )
        yield f"Sent: {total:.0f} kbit/s, of which {', '.join(shares)}."
    room = float(np.minimum(links.capacity_kbits, ceiling_bps / 1e3).mean())
    picture, other = (
        links.kbits(links.forward, e, has_arrived=True).mean() for e in (KINDS[0], OTHER)
    )
    if room:
        yield (
            f"Delivered: {picture:.0f} kbit/s of picture at its first sending, which is"
            f" {picture / room:.0%} of the {room:.0f} that the link and the ceiling allowed."
            + f" Other traffic took {other:.0f}."
            * bool(other)
        )


def _of_the_way(name: str, packets: Sequence[Carried]) -> Iterator[str]:
    if not packets:
        yield f"Way {name}: nothing was sent."
        return
    fates = Counter[str](each.passage.fate for each in packets)
    causes = [
        f"{fates[e]} ({fates[e] / len(packets):.1%}) {label}"
        for e, label in CAUSES.items()
        if fates[e]
    ]
    text = f"lost {', '.join(causes)}" if causes else "nothing was lost"
    waits_ms = [1e3 * e.passage.queue_s for e in packets if e.passage.arrival_s < math.inf]
    if max(waits_ms, default=0) >= 1:
        text += f". The median wait in a queue was {median(waits_ms):.0f} ms, and the longest"
        text += f" {max(waits_ms):.0f}"
    yield f"Way {name}: {text}."


def _crossings_s(packets: Sequence[Carried]) -> list[float]:
    crossings_s = (each.passage.arrival_s - each.passage.sent_s for each in ours(packets))
    return [each for each in crossings_s if each < math.inf]


def _of_the_time(recorder: Recorder) -> Iterator[str]:
    """Whether packets came in time, and a resend could, at the usual pace of the quickest path."""
    by_path_s = [_crossings_s(path.forward) for path in recorder.paths]
    out_s = min(median(each or [math.inf]) for each in by_path_s)
    back_s = min(median(_crossings_s(path.reverse) or [math.inf]) for path in recorder.paths)
    latency_s = max(each.latency_s or 0.0 for each in recorder.frames)
    crossings_s = [each for path_s in by_path_s for each in path_s]
    if latency_s and (slow := sum(each > latency_s for each in crossings_s)):
        share = slow / len(crossings_s)
        yield f"Too slow: {share:.1%} of the packets that came took longer than the latency."
    if latency_s and out_s < math.inf and (resend_s := 2 * out_s + back_s) > latency_s:
        need = "a way back" if back_s == math.inf else f"about {1e3 * resend_s:.0f} ms"
        yield f"Resends are of little use in {1e3 * latency_s:.0f} ms: they need {need}."


def _stills(recorder: Recorder) -> Iterator[str]:
    video = recorder.video
    for place, each in enumerate(recorder.worst_moments(), 1):
        state = ", frozen" if each.delay_s is None else ", late" * each.is_late
        time_s = float(each.number / video.fps)
        stills = {
            f"{place}. At {time_s:.2f} s: {each.psnr_y:.1f} dB{state}": each.shown,
            f"Source, frame {each.number}": each.source,
        }
        yield html.column(
            html.picture(html.still_png(e, video), text) for text, e in stills.items()
        )
