"""Rounds planned layers to columns of whole bytes, so that header and body fill the payload."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdstream.wire.packets.framing import Envelope
from mdstream.wire.packets.header import GofHeader
from mdstream.wire.packets.layout import SEGMENT_BYTES, Layout, Part


def fit_columns(
    draft: GofHeader,
    envelope: Envelope,
    preface_bytes: int,
    ks: NDArray[np.intp],
    widths: NDArray[np.float64],
) -> GofHeader | None:
    """The draft with these columns, in proportion to `widths`. None if its header will not fit.

    `widths` has each part's columns in turn, and `preface_bytes` of payload come before the header.
    """
    segments = envelope.segments
    room = segments.payload_bytes(runs=1) if segments else envelope.payload_bytes
    # The header's length depends on the widths, and they on it. It settles in two or three steps.
    body_start = preface_bytes + len(draft.pack())
    while body_start <= min(room, envelope.payload_bytes - 1):
        layout = _rounded(draft.layout, envelope, body_start, ks, widths)
        needed = preface_bytes + len(replace(draft, layout=layout).pack())
        if needed <= body_start:
            return replace(draft, layout=_moved_up(layout, body_start - needed))
        body_start = needed
    return None


def _rounded(
    draft: Layout,
    envelope: Envelope,
    body_start: int,
    ks: NDArray[np.intp],
    widths: NDArray[np.float64],
) -> Layout:
    edges = np.rint(np.cumsum(widths) / widths.sum() * (envelope.payload_bytes - body_start))
    phase = None
    if segments := envelope.segments:
        if segments.runs[-1].code == "bare":
            coded_bytes = segments.payload_bytes(runs=-1) - body_start
            edges[: len(ks)] = np.minimum(edges[: len(ks)], coded_bytes)
        elif ks.tolist() == [draft.pieces]:
            if segments.early_runs:
                # LOB1 is a column of its own, so that it holds the start of every description.
                early = min(segments.payload_bytes(segments.early_runs) - body_start, edges[0])
                ks, edges = ks.repeat(2), np.array([early, edges[0], edges[0], edges[1]])
            if draft.paths == 1:
                phase = (segments.payload_start + body_start) % SEGMENT_BYTES
    by_part = np.diff(edges, prepend=0).astype(int).reshape(len(draft.parts), -1).tolist()
    parts = (Part(tuple(row), part.shares) for row, part in zip(by_part, draft.parts, strict=True))
    return replace(draft, ks=tuple(ks.tolist()), parts=tuple(parts), segment_phase=phase)


def _moved_up(layout: Layout, spare_bytes: int) -> Layout:
    """Starts the body earlier, and widens its last column. The header's length stays the same."""
    *others, last = layout.parts
    last = replace(last, widths=(*last.widths[:-1], last.widths[-1] + spare_bytes))
    phase = layout.segment_phase
    if phase is not None:
        phase = (phase - spare_bytes) % SEGMENT_BYTES
    return replace(layout, parts=(*others, last), segment_phase=phase)
