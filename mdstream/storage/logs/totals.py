"""A receiver's rows, added up."""

from collections import Counter
from dataclasses import dataclass, field

from mdstream.storage.logs.rows import ReceiverRow


@dataclass
class ReceiverTotals:
    gofs: int = 0
    frames: int = 0
    duration_s: float = 0.0
    wire_bytes: int = 0
    packets_sent: int = 0
    packets_lost: int = 0
    packets_repaired: int = 0
    packets_resent: int = 0
    host_drops: int = 0
    empty_gofs: int = 0
    late_gofs: int = 0
    roots_recovered: int = 0
    dropped: Counter[str] = field(default_factory=Counter)

    def add(self, row: ReceiverRow) -> None:
        self.gofs += 1
        self.frames += row.frames
        self.duration_s += row.duration_s
        self.wire_bytes += row.wire_bytes
        self.packets_sent += row.packets
        self.packets_lost += row.packets_lost
        self.packets_repaired += row.packets_repaired
        self.packets_resent += row.packets_resent
        self.host_drops += row.host_drops
        self.empty_gofs += not row.descriptions_received
        self.late_gofs += row.late
        self.roots_recovered += row.roots_recovered
        self.dropped.update(row.dropped)

    def __str__(self) -> str:
        lost = self.packets_lost / max(self.packets_sent, 1)
        dropped = "".join(f", {count} {reason}" for reason, count in sorted(self.dropped.items()))
        grouped = f" in {self.gofs} GOFs" * (self.gofs != self.frames or not self.gofs)
        resent = f" ({self.packets_resent} by resends)" * bool(self.packets_resent)
        return (
            f"{self.frames} frames{grouped} ({self.empty_gofs} empty, {self.late_gofs}"
            f" late); {self.packets_lost} of {self.packets_sent} packets lost ({lost:.1%}),"
            f" {self.packets_repaired} repaired{resent},"
            f" {self.host_drops} dropped by this host{dropped};"
            f" {self.roots_recovered} roots recovered"
        )
