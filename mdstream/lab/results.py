"""What one simulated run measured."""

from dataclasses import dataclass, field
from statistics import fmean, median

import numpy as np

from mdstream.storage.logs.rows import ReceiverRow, SenderRow


@dataclass
class SimulationResult:
    """What one run measured. Bytes and packets are the sender's UDP payloads, RTCP included."""

    frame_psnr_y: list[float] = field(default_factory=list)
    frozen_frames: int = 0
    wire_bytes: int = 0
    packets_sent: int = 0
    packets_lost: int = 0
    sender_rows: list[SenderRow] = field(default_factory=list)
    receiver_rows: list[ReceiverRow] = field(default_factory=list)
    frame_delays_s: list[float] = field(default_factory=list)
    """From capture to screen, for each frame that was not frozen."""
    freezes_s: list[float] = field(default_factory=list)
    """How long the picture stood still, each time that a viewer would notice."""
    packets_damaged: int = 0
    """Those that the link delivered with flipped bits, whether or not a code corrected them."""
    late_frames: int = 0
    """Those that were not frozen, but were shown over half a frame's time after their latency."""
    frame_timely_psnr_y: list[float] = field(default_factory=list)
    """As `frame_psnr_y`, but a late frame is not shown, and so is frozen."""
    timely_freezes_s: list[float] = field(default_factory=list)
    """As `freezes_s`, in the same way."""
    sound_s: float = 0.0
    """How much sound was played. It is 0 for a stream with none."""
    sound_concealed_s: float = 0.0
    """Of that, what was neither received nor restored in time."""
    sound_offsets_s: list[float] = field(default_factory=list)
    """How far the sound was behind the picture, for each second in which that could be told."""
    speed: float = field(default=0.0, compare=False)
    """How many times faster than real time it ran."""

    @property
    def frames(self) -> int:
        return len(self.frame_psnr_y)

    @property
    def psnr_y(self) -> float:
        """The mean over frames of luma PSNR, in dB."""
        return fmean(self.frame_psnr_y)

    @property
    def timely_psnr_y(self) -> float:
        """As `psnr_y`, with each late frame counted as a freeze."""
        return fmean(self.frame_timely_psnr_y or self.frame_psnr_y)

    def summary(self) -> dict[str, float]:
        """The figures that `simulate --json` prints."""
        rows = self.receiver_rows
        return {
            "frames": self.frames,
            "psnr_y": self.psnr_y,
            "worst_psnr_y": min(self.frame_psnr_y),
            "frozen_frames": self.frozen_frames,
            "freezes": len(self.freezes_s),
            "freeze_s": sum(self.freezes_s),
            "late_frames": self.late_frames,
            "timely_psnr_y": self.timely_psnr_y,
            "timely_freezes": len(self.timely_freezes_s),
            "timely_freeze_s": sum(self.timely_freezes_s),
            **{
                f"delay_p{rank}_s": float(np.percentile(self.frame_delays_s or [0.0], rank))
                for rank in (50, 95, 99)
            },
            "wire_bytes": self.wire_bytes,
            "packets_sent": self.packets_sent,
            "packets_lost": self.packets_lost,
            "packets_damaged": self.packets_damaged,
            "packets_repaired": sum(row.packets_repaired for row in rows),
            "packets_resent": sum(row.packets_resent for row in self.sender_rows),
            "segments_failed": sum(row.segments_failed for row in rows),
            "roots_recovered": sum(row.roots_recovered for row in rows),
            **self._sound_summary(),
        }

    def _sound_summary(self) -> dict[str, float]:
        figures: dict[str, float] = {}
        if self.sound_s:
            figures |= {"sound_s": self.sound_s, "sound_concealed_s": self.sound_concealed_s}
        if offsets_s := self.sound_offsets_s:
            figures["sound_offset_s"] = median(offsets_s)
            figures["worst_sound_offset_s"] = max(offsets_s, key=abs)
        return figures


def describe_sound(figures: dict[str, float]) -> str:
    """From a summary that has sound."""
    text = (
        f"{figures['sound_s']:.1f} s, of which {figures['sound_concealed_s']:.2f} s was concealed"
    )
    if "sound_offset_s" not in figures:
        return f"{text}; too little was heard to time it"
    usual_ms, worst_ms = (round(1000 * figures[f"{e}sound_offset_s"]) for e in ("", "worst_"))
    return f"{text}; {usual_ms} ms behind the picture, and {worst_ms} at worst"
