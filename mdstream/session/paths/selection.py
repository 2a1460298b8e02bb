"""Which of the partner's paths are worth sending on: a congestion window, and a cost for each."""

from typing import NamedTuple

from mdstream.session.paths.estimate import PathEstimate
from mdstream.session.paths.receiver import Receiver

_QUEUE_SHARE, _LEAST_QUEUE_S, _MOST_QUEUE_S = 0.3, 0.08, 0.2
"""A window holds a round trip's bytes, and a queue of this share of the latency."""
_HEALTHY_SHARE = 0.65
_LEAST_WINDOW_BYTES = 2500
_WORTH_A_CHANGE_S = 0.03


class TrafficShape(NamedTuple):
    """What the packets that are paced will be like."""

    latency_s: float
    packet_bytes: int = 0
    burst_s: float = 0.0
    """How much idle time may be made up at once, where the latency leaves no time for pacing."""
    batch_s: float = 0.0
    """Packets that are due within this time leave together, which saves both hosts a wake-up."""


class PathSelector:
    def __init__(self, latency_s: float) -> None:
        self.chosen = 0
        """The path that was last used. It is kept unless another is clearly better."""
        self.expect(TrafficShape(latency_s))

    def expect(self, shape: TrafficShape) -> None:
        self.shape = shape
        self._queue_s = min(max(_QUEUE_SHARE * shape.latency_s, _LEAST_QUEUE_S), _MOST_QUEUE_S)

    def timely(self, partner: Receiver, now_s: float) -> list[int]:
        """The paths whose windows are open, and that leave most of the latency to spare."""
        paths = [each for each in partner.paths if self._is_open(each, partner.heard_s, now_s)]
        return [e.index for e in paths if e.lateness_s(partner.offset_s) < self.shape.latency_s / 2]

    def usable(self, partner: Receiver, now_s: float) -> list[PathEstimate]:
        """The open paths that are nearly as good as the best, best first; or one that is ample."""
        paths = [each for each in partner.paths if self._is_open(each, partner.heard_s, now_s)]
        if len(paths) < 2:
            return paths
        costs_s = {each: self.cost_s(each, partner) for each in paths}
        most_s = min(costs_s.values()) + self._queue_s / 2
        paths = sorted((e for e in paths if costs_s[e] <= most_s), key=costs_s.__getitem__)
        ample = [each for each in paths if not each.controller.is_limiting]
        for each in ample:
            if each.index == self.chosen and costs_s[each] < costs_s[ample[0]] + _WORTH_A_CHANGE_S:
                return [each]
        return ample[:1] or paths

    def cost_s(self, path: PathEstimate, partner: Receiver) -> float:
        """The time to cross, with the resends that loss will call for."""
        loss = min(path.loss.rate, 0.9)
        resends_s = loss / (1 - loss) * (path.round_trip_s + self._queue_s)
        return path.lateness_s(partner.offset_s) + resends_s

    def excess_s(self, usable: list[PathEstimate], unheard_s: float) -> float:
        """How much more is in flight than a healthy path holds. It is known with no lag."""
        drain_s = min([each.drain_s - self._loss_burst_s(each) for each in usable], default=0.0)
        return max(drain_s - unheard_s - _HEALTHY_SHARE * self._queue_s, 0.0)

    def _loss_burst_s(self, path: PathEstimate) -> float:
        """How long a burst of loss may pass for a stall."""
        packets = 2 * path.loss.burst_packets * min(10 * path.loss.rate, 1.0)
        return min(8 * packets * self.shape.packet_bytes / path.rate_bps, self._queue_s)

    def _is_open(self, path: PathEstimate, heard_s: float, now_s: float) -> bool:
        """The window grows while nothing is heard, since the way back may be losing feedback."""
        window_s = path.usual_round_trip_s + (now_s - heard_s) + self._queue_s
        window_s += 2 * path.delay.jitter_s
        return path.newest is not None and (
            _fits(path, window_s, now_s) or _fits(path, window_s + self._loss_burst_s(path), now_s)
        )


def _fits(path: PathEstimate, window_s: float, now_s: float) -> bool:
    window_bytes = max(path.controller.capacity_bps * window_s / 8, _LEAST_WINDOW_BYTES)
    return path.bytes_in_flight < window_bytes and not path.is_stalled(window_s, now_s)
