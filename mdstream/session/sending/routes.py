"""Paces predicted frames' packets, bounds the bytes in flight, and chooses each one's path."""

import math
from typing import NamedTuple

from mdstream.session.sending.audience import Audience, Listener
from mdstream.session.sending.path_estimate import PathEstimate, SentPacket
from mdstream.wire.packets.frame_packet import unwrapped_s
from mdstream.wire.rtcp.acknowledgement import Acknowledgement

_CATCH_UP_S = 0.015
"""After waking late, this much of the missed time may be made up in a burst."""
_PACING_GAIN = 1.25
"""A frame leaves faster than the path's rate, which shows whether the path could carry more."""
_HEALTHY_SHARE = 0.65
_QUEUE_SHARE = 0.3
_QUEUE_RANGE_S = (0.08, 0.2)
_LEAST_WINDOW_BYTES = 2500
_PROBE_RANGE_S = (0.025, 0.25)
_PROBE_SPACING_BITS = 3200
"""So that probes take little of a slow path."""
_MORE_THAN_PROBES_BYTES = 200
_MOST_JITTER_S = 0.04
_TIMING_PROBE_S = 1.0
"""A probe is small, so it shows the receiver the path's least delay."""
_WORTH_A_CHANGE_S = 0.03
_LOSSY = 0.003
_PATIENCE_S = 0.003
_CLEAN_PATIENCE_S = 0.1


class Route(NamedTuple):
    path: int
    ready_s: float
    least_lateness_s: float
    """Of any path. No frame that closes sooner than this can still be helped."""


class Routes:
    def __init__(self, audience: Audience, ceiling_bps: float, latency_s: float) -> None:
        self._audience, self._ceiling_bps = audience, ceiling_bps
        self._queue_s = min(max(_QUEUE_SHARE * latency_s, _QUEUE_RANGE_S[0]), _QUEUE_RANGE_S[1])
        self.partner: Listener | None = None
        """The one receiver whose acknowledgements are being acted on."""
        self.packet_bytes = 0
        """The size of the pieces that are being sent."""
        self.burst_s = 0.0
        """How much idle time may be made up at once, for a latency too short to pace a frame in."""
        self.closing_s = -math.inf
        """Frames that close before this time were closed when it last reported."""
        self._offset_s, self._free_s = 0.0, -math.inf
        self._paths_free_s = [-math.inf] * len(audience.logs)
        self._probed_s = [-math.inf] * len(audience.logs)
        self._chosen_path = 0

    def hear(self, message: Acknowledgement, listener: Listener, now_s: float) -> None:
        for told in message.paths:
            if told.path < len(listener.paths):
                listener.paths[told.path].acknowledged(told, message.time_s, now_s)
        self.closing_s = unwrapped_s(message.closing_ms, now_s)
        self._offset_s = message.time_s - self.closing_s
        for each in listener.paths:
            # On a path that loses nothing, a packet that is overdue is only held up.
            is_lossy = each.loss.loss > _LOSSY
            if each.newest and (is_lossy or len(listener.paths) > 1):
                each.time_out(message.time_s, _PATIENCE_S if is_lossy else _CLEAN_PATIENCE_S)

    def is_judged(self, packet: SentPacket) -> bool:
        """Whether it would have been acknowledged by now, had it arrived."""
        if self.partner is None:
            return False
        path = self.partner.paths[packet.path]
        if path.newest is None:
            return self.partner.heard_s - packet.time_s > _PROBE_RANGE_S[1]
        return packet.number <= path.judged

    def rate_bps(self, now_s: float) -> float:
        if self.partner is None:
            return min(
                sum(self._audience.path_rates_bps(self._ceiling_bps, now_s)), self._ceiling_bps
            )
        return min(sum(each.control.rate_bps for each in self.usable(now_s)), self._ceiling_bps)

    def usable(self, now_s: float) -> list[PathEstimate]:
        """The partner's paths that are worth sending on, best first. Empty in a stall."""
        paths = self.partner.paths if self.partner else []
        open_paths = [each for each in paths if self._is_open(each, now_s)]
        if len(open_paths) < 2:
            return open_paths
        costs_s = {each: self._cost_s(each) for each in open_paths}
        most_s = min(costs_s.values()) + self._queue_s / 2
        worthy = sorted(
            (each for each in costs_s if costs_s[each] <= most_s), key=costs_s.__getitem__
        )
        # While one path carries the whole stream, a second could only make it worse.
        ample = [each for each in worthy if not each.control.is_limiting]
        kept = [each for each in ample if each.log.path == self._chosen_path]
        is_kept = kept and costs_s[kept[0]] < costs_s[ample[0]] + _WORTH_A_CHANGE_S
        return (kept if is_kept else ample[:1]) or worthy

    def lateness_s(self, path: PathEstimate, is_lasting: bool = False) -> float:
        """How much longer a packet takes than the receiver reckons with.

        `is_lasting` leaves out the queue, which rate control will drain.
        """
        control = path.control
        # A queue that was measured before a stall ended may have drained since.
        standing_s = control.competition.standing_s
        queue_s = (
            standing_s if is_lasting else min(control.queue_s, standing_s + self._drain_s(path))
        )
        jitter_s = min(2 * control.jitter_s, _MOST_JITTER_S)
        return control.base_s + queue_s + jitter_s - self._offset_s

    def crossing_s(self) -> float:
        """The least time that any packet takes to the partner, if the way back is as long."""
        paths = [each for each in self.partner.paths if each.newest] if self.partner else []
        # The round trip was timed with packets that took longer than the receiver's quickest.
        pairs = [(e.least_round_trip.value, e.control.base_s - self._offset_s) for e in paths]
        return min((trip - min(max(over, 0), trip / 2) for trip, over in pairs), default=0.0) / 2

    def excess_s(self, now_s: float) -> float:
        """How much more is in flight than a healthy path holds. It is known with no lag."""
        drains_s = [self._drain_s(each) - self._burst_s(each) for each in self.usable(now_s)]
        unheard_s = now_s - self.partner.heard_s if self.partner else 0.0
        return max(min(drains_s, default=0.0) - unheard_s - _HEALTHY_SHARE * self._queue_s, 0.0)

    def choose(self, now_s: float) -> Route | None:
        """The path by which a packet would arrive first."""
        if self.partner is None:
            rates = self._audience.path_rates_bps(self._ceiling_bps, now_s)
            path = min(
                (i for i, rate in enumerate(rates) if rate), key=self._paths_free_s.__getitem__
            )
            is_shared = len(rates) > 1 and sum(rates) > 0.99 * self._ceiling_bps
            ready_s = self._free_s if is_shared else max(self._free_s, self._paths_free_s[path])
            return Route(path, ready_s, 0.0)

        def arrival_s(each: PathEstimate) -> float:
            path = each.log.path
            start_s = max(self._paths_free_s[path], self._free_s, now_s)
            return start_s + 8 * self.packet_bytes / each.control.rate_bps + self._cost_s(each)

        if not (usable := self.usable(now_s)):
            return None
        best = min(usable, key=arrival_s) if len(usable) > 1 else usable[0]
        path = self._chosen_path = best.log.path
        ready_s = max(self._free_s, self._paths_free_s[path])
        return Route(path, ready_s, min(map(self.lateness_s, usable)))

    def next_probe(self) -> tuple[float, int]:
        """When a path has been idle for so long that its state is in doubt, and which."""
        due = [(math.inf, 0)]
        for path, each in enumerate(self.partner.paths if self.partner else ()):
            (soonest_s, latest_s), sent_s = _PROBE_RANGE_S, each.log.newest.time_s
            oldest, wait_s = each.oldest_in_flight, latest_s
            if oldest and each.bytes_in_flight > _MORE_THAN_PROBES_BYTES:
                wait_s = max(
                    (sent_s - oldest.time_s) / 8,
                    soonest_s,
                    _PROBE_SPACING_BITS / each.control.rate_bps,
                )
            elif each.control.queue_s > soonest_s:
                wait_s = 2 * soonest_s
            due_s = min(sent_s + min(wait_s, latest_s), self._probed_s[path] + _TIMING_PROBE_S)
            due.append((max(due_s, self._free_s), path))
        return min(due)

    def probed(self, path: int, now_s: float) -> None:
        self._probed_s[path] = now_s

    def wake(self, now_s: float) -> None:
        """Notes that there was nothing to send until now, so that no time is made up."""
        self._free_s = max(self._free_s, now_s - self.burst_s)

    def spend(self, size_bytes: int, now_s: float) -> float:
        """Counts bytes against `--bitrate`, which no report can raise. Gives when they start."""
        start_s = max(self._free_s, now_s - max(_CATCH_UP_S, self.burst_s))
        self._free_s = start_s + 8 * size_bytes / self._ceiling_bps
        return start_s

    def sent(self, path: int, size_bytes: int, now_s: float) -> SentPacket:
        start_s = self.spend(size_bytes, now_s)
        if self.partner:
            rate_bps = _PACING_GAIN * self.partner.paths[path].control.rate_bps
        else:
            rate_bps = self._audience.path_rates_bps(self._ceiling_bps, now_s)[path]
        start_s = max(self._paths_free_s[path], start_s)
        sending_s = 8 * size_bytes / (rate_bps or self._ceiling_bps)
        self._paths_free_s[path] = min(start_s + sending_s, now_s + 1)
        return self._audience.logs[path].add(size_bytes, now_s)

    def _drain_s(self, path: PathEstimate) -> float:
        return max(8 * path.bytes_in_flight / path.control.rate_bps - path.usual_round_trip_s, 0.0)

    def _burst_s(self, path: PathEstimate) -> float:
        """How long a burst of loss may pass for a stall."""
        packets = 2 * path.loss.burst_packets * min(10 * path.loss.loss, 1.0)
        return min(8 * packets * self.packet_bytes / path.control.rate_bps, self._queue_s)

    def _cost_s(self, path: PathEstimate) -> float:
        """The time to cross, with the resends that loss will call for."""
        loss = min(path.loss.loss, 0.9)
        return self.lateness_s(path) + loss / (1 - loss) * (path.round_trip_s + self._queue_s)

    def _is_open(self, path: PathEstimate, now_s: float) -> bool:
        """Acknowledgements that are lost on the way back do not count against the window."""
        if path.newest is None or self.partner is None:
            return False
        unheard_s = now_s - self.partner.heard_s
        window_s = path.usual_round_trip_s + unheard_s + self._queue_s + 2 * path.control.jitter_s
        window_s += self._burst_s(path)
        window_bytes = max(path.control.rate_bps * window_s / 8, _LEAST_WINDOW_BYTES)
        oldest = path.oldest_in_flight
        is_stalled = oldest is not None and now_s - max(oldest.time_s, path.heard_s) > window_s
        return path.bytes_in_flight < window_bytes and not is_stalled
