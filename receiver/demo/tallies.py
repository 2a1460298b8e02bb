"""What the demo adds up for each codec."""

from dataclasses import dataclass


@dataclass
class Score:
    """Luma PSNR over some frames."""

    frames: int = 0
    total_db: float = 0.0
    worst_db: float = float("inf")

    def add(self, psnr_db: float) -> None:
        self.frames += 1
        self.total_db += psnr_db
        self.worst_db = min(self.worst_db, psnr_db)

    @property
    def mean_db(self) -> float:
        return self.total_db / self.frames


@dataclass
class Sent:
    wire_bytes: int = 0
    duration_s: float = 0.0

    def add(self, wire_bytes: int, duration_s: float) -> None:
        self.wire_bytes += wire_bytes
        self.duration_s += duration_s

    @property
    def rate_bps(self) -> float:
        return 8 * self.wire_bytes / self.duration_s
