"""Paces predicted frames' packets, bounds the bytes in flight, and chooses each one's path."""

import math
from collections.abc import Sequence
from functools import partial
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
    usable: Sequence[PathEstimate] = ()
    """What it was chosen from, if there is a partner."""


class Routes:
    def __init__(self, audience: Audience, ceiling_bps: float, latency_s: float) -> None:
        self._audience, self.ceiling_bps = audience, ceiling_bps
        self._queue_s = min(max(_QUEUE_SHARE * latency_s, _QUEUE_RANGE_S[0]), _QUEUE_RANGE_S[1])
        self.partner: Listener | None = None
        """The one receiver whose acknowledgements are being acted on."""
        self.packet_bytes = 0
        """The size of the pieces that are being sent."""
        self.burst_s = 0.0
        """How much idle time may be made up at once, for a latency too short to pace a frame in."""
        self._free_s = -math.inf
        self._paths_free_s = [-math.inf] * len(audience.logs)
        self._probed_s = [-math.inf] * len(audience.logs)
        self._chosen_path = 0

    @property
    def closing_s(self) -> float:
        """The partner has closed the frames that close before this time."""
        return self.partner.closing_s if self.partner else -math.inf

    @property
    def _offset_s(self) -> float:
        """Each receiver has a clock of its own, and only the partner's fits its paths' delays."""
        return self.partner.offset_s if self.partner else 0.0

    def hear(self, message: Acknowledgement, listener: Listener, now_s: float) -> None:
        for told in message.paths:
            if told.path < len(listener.paths):
                listener.paths[told.path].acknowledged(told, message.time_s, now_s)
        listener.closing_s = unwrapped_s(message.closing_ms, now_s)
        listener.offset_s = message.time_s - listener.closing_s
        for each in listener.paths:
            # On a path that loses nothing, a packet that is overdue is only held up.
            is_lossy = each.loss.loss > _LOSSY
            if each.newest and (is_lossy or len(listener.paths) > 1):
                each.time_out(message.time_s, _PATIENCE_S if is_lossy else _CLEAN_PATIENCE_S)

    def judged(self, path: int) -> int:
        """The number of the last packet that would have been acknowledged by now, had it come."""
        if self.partner is None:
            return -1
        estimate = self.partner.paths[path]
        if estimate.newest is None:
            return estimate.log.count_by(self.partner.heard_s - _PROBE_RANGE_S[1]) - 1
        return estimate.judged

    def rate_bps(self, usable: list[PathEstimate], now_s: float) -> float:
        if self.partner is None:
            rates_bps = self._audience.path_rates_bps(self.ceiling_bps, now_s)
        else:
            rates_bps = [each.control.rate_bps for each in usable]
        return min(sum(rates_bps), self.ceiling_bps)

    def usable(self, now_s: float) -> list[PathEstimate]:
        """The partner's paths that are worth sending on, best first. Empty in a stall."""
        if self.partner is None:
            return []
        paths, unheard_s = self.partner.paths, now_s - self.partner.heard_s
        if len(paths) == 1:
            return paths if self._is_open(paths[0], unheard_s, now_s) else []
        open_paths = [each for each in paths if self._is_open(each, unheard_s, now_s)]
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
        queue_s = standing_s = control.competition.standing_s
        if not is_lasting:
            queue_s = control.queue_s
            if queue_s > standing_s:  # If measured before a stall ended, it may have drained since.
                queue_s = min(queue_s, standing_s + self._drain_s(path))
        jitter_s = min(2 * control.jitter_s, _MOST_JITTER_S)
        return control.base_s + queue_s + jitter_s - self._offset_s

    def least_lateness_s(self, usable: Sequence[PathEstimate]) -> float:
        """No frame that closes sooner than this from now can still be helped."""
        return min(map(self.lateness_s, usable)) if usable else 0.0

    def crossing_s(self) -> float:
        """The least time that any packet takes to the partner, if the way back is as long."""
        trips_s = []
        for each in self.partner.paths if self.partner else ():
            if each.newest:
                # The round trip was timed with packets slower than the receiver's quickest.
                trip_s, over_s = each.least_round_trip.value, each.control.base_s - self._offset_s
                trips_s.append(trip_s - min(max(over_s, 0), trip_s / 2))
        return min(trips_s) / 2 if trips_s else 0.0

    def excess_s(self, usable: list[PathEstimate], now_s: float) -> float:
        """How much more is in flight than a healthy path holds. It is known with no lag."""
        drains_s = [self._drain_s(each) - self._burst_s(each) for each in usable]
        unheard_s = now_s - self.partner.heard_s if self.partner else 0.0
        return max(min(drains_s, default=0.0) - unheard_s - _HEALTHY_SHARE * self._queue_s, 0.0)

    def choose(self, now_s: float) -> Route | None:
        """The path by which a packet would arrive first."""
        if self.partner is None:
            return self._choose_blindly(now_s)
        if not (usable := self.usable(now_s)):
            return None
        best = min(usable, key=partial(self._arrival_s, now_s)) if len(usable) > 1 else usable[0]
        path = self._chosen_path = best.log.path
        return Route(path, max(self._free_s, self._paths_free_s[path]), usable)

    def next_probe(self) -> tuple[float, int]:
        """When a path has been idle for so long that its state is in doubt, and which."""
        soonest = (math.inf, 0)
        for each in self.partner.paths if self.partner else ():
            if (due := (self._probe_s(each), each.log.path)) < soonest:
                soonest = due
        return soonest

    def take_probe(self, now_s: float) -> int | None:
        """The path to probe now, if any."""
        if self.partner is None or now_s < self._free_s:
            return None
        probe_s, path = self.next_probe()
        if probe_s > now_s:
            return None
        self._probed_s[path] = now_s
        return path

    def wake(self, now_s: float) -> None:
        """Notes that there was nothing to send until now, so that no time is made up."""
        self._free_s = max(self._free_s, now_s - self.burst_s)

    def spend(self, size_bytes: int, now_s: float) -> float:
        """Counts bytes against `--bitrate`, which no report can raise. Gives when they start."""
        start_s = max(self._free_s, now_s - max(_CATCH_UP_S, self.burst_s))
        self._free_s = start_s + 8 * size_bytes / self.ceiling_bps
        return start_s

    def sent(self, path: int, size_bytes: int, now_s: float) -> SentPacket:
        start_s = self.spend(size_bytes, now_s)
        if self.partner:
            rate_bps = _PACING_GAIN * self.partner.paths[path].control.rate_bps
        else:
            rate_bps = self._audience.path_rates_bps(self.ceiling_bps, now_s)[path]
        start_s = max(self._paths_free_s[path], start_s)
        sending_s = 8 * size_bytes / (rate_bps or self.ceiling_bps)
        self._paths_free_s[path] = min(start_s + sending_s, now_s + 1)
        return self._audience.logs[path].add(size_bytes, now_s)

    def _choose_blindly(self, now_s: float) -> Route:
        if len(self._paths_free_s) == 1:
            return Route(0, max(self._free_s, self._paths_free_s[0]))
        rates = self._audience.path_rates_bps(self.ceiling_bps, now_s)
        path = min((i for i, rate in enumerate(rates) if rate), key=self._paths_free_s.__getitem__)
        is_shared = sum(rates) > 0.99 * self.ceiling_bps
        ready_s = self._free_s if is_shared else max(self._free_s, self._paths_free_s[path])
        return Route(path, ready_s)

    def _arrival_s(self, now_s: float, path: PathEstimate) -> float:
        start_s = max(self._paths_free_s[path.log.path], self._free_s, now_s)
        return start_s + 8 * self.packet_bytes / path.control.rate_bps + self._cost_s(path)

    def _probe_s(self, path: PathEstimate) -> float:
        (soonest_s, latest_s), sent_s = _PROBE_RANGE_S, path.log.newest.time_s
        wait_s = latest_s
        if path.bytes_in_flight > _MORE_THAN_PROBES_BYTES and (oldest := path.oldest_in_flight):
            spacing_s = _PROBE_SPACING_BITS / path.control.rate_bps
            wait_s = max((sent_s - oldest.time_s) / 8, soonest_s, spacing_s)
        elif path.control.queue_s > soonest_s:
            wait_s = 2 * soonest_s
        timing_s = self._probed_s[path.log.path] + _TIMING_PROBE_S
        return max(min(sent_s + wait_s, sent_s + latest_s, timing_s), self._free_s)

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

    def _is_open(self, path: PathEstimate, unheard_s: float, now_s: float) -> bool:
        """Acknowledgements that are lost on the way back do not count against the window."""
        if path.newest is None:
            return False
        window_s = path.usual_round_trip_s + unheard_s + self._queue_s + 2 * path.control.jitter_s
        if self._fits(path, window_s, now_s):
            return True
        return self._fits(path, window_s + self._burst_s(path), now_s)

    def _fits(self, path: PathEstimate, window_s: float, now_s: float) -> bool:
        if now_s - path.heard_s > window_s:
            oldest = path.oldest_in_flight
            if oldest and now_s - oldest.time_s > window_s:
                return False  # It has stalled.
        flying = path.bytes_in_flight
        return flying < path.control.rate_bps * window_s / 8 or flying < _LEAST_WINDOW_BYTES
