"""What the demo adds up for each codec."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

from mdstream.units import format_bitrate

_LEAST_FAIR_FRAMES = 30


@dataclass
class Score:
    """Luma PSNR over some frames."""

    frames: int = 0
    total_db: float = 0.0
    worst_db: float = math.inf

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
        return 8 * self.wire_bytes / self.duration_s if self.duration_s else 0.0


class Scoreboard:
    """Both panes' scores. A frame counts for both, or for neither."""

    def __init__(self) -> None:
        self.sent = {"ours": Sent(), "rival": Sent()}
        self._all, self._paired, self._fair, self._recent = (
            defaultdict[str, Score](Score) for _ in range(4)
        )

    def add(self, psnr_db: Mapping[str, float], is_fair: bool) -> None:
        """`psnr_db` is by role, and lacks the rival's where there was no time to run it."""
        counted = [self._all]
        if "rival" in psnr_db:
            counted += [self._paired, self._fair, self._recent] if is_fair else [self._paired]
        for scores, (role, value_db) in product(counted, psnr_db.items()):
            scores[role].add(value_db)

    def take_recent_db(self) -> dict[str, float]:
        """The means of the frames that have counted since the last call."""
        recent, self._recent = self._recent, defaultdict(Score)
        return {role: score.mean_db for role, score in recent.items()}

    def summary(self, names: Mapping[str, str]) -> Iterator[str]:
        if not self._all:
            return
        played, fair = self._all["ours"].frames, self._fair.get("ours", Score()).frames
        scores = self._fair if fair >= _LEAST_FAIR_FRAMES else self._paired or self._all
        width = max(12, *(len(name) + 2 for name in names.values()))
        for role, name in names.items():
            if score := scores.get(role):
                yield (
                    f"{name:<{width}}PSNR (Y) {score.mean_db:.2f} dB over {score.frames} frames,"
                    f" {score.worst_db:.2f} at worst;"
                    f" sent at {format_bitrate(self.sent[role].rate_bps)}"
                )
            else:
                yield f"{name:<{width}}there was no time to run it; try a smaller --size"
        if fair < played:
            outcome = "are left out of both" if scores is self._fair else "leave no fair comparison"
            yield f"{'busy host':<{width}}{played - fair} frames that it held up {outcome}"
