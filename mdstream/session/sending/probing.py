"""When each path needs a probe: a packet with no content, whose arrival the feedback tells of."""

import math

from mdstream.session.paths.estimate import PathEstimate
from mdstream.session.paths.receiver import Receiver
from mdstream.session.paths.receivers import Receivers

_SOONEST_S, _LATEST_S = 0.025, 0.25
_SPACING_BITS = 6400
"""A path could carry this much between two probes, so that they take little of a slow one."""
_MORE_THAN_PROBES_BYTES = 200
_TIMING_S = 1.0
"""Even a busy path is probed so often, since a small packet shows its least delay."""
_FIRST_PROBES_S = 0.16
"""For the same reason a stream begins with probes, while it has built no queue."""
_ASKING_S = 0.1
"""Probes that ask for sparser feedback are repeated so often until it comes."""
_SILENT_S, _BURST_SOONEST_S, _BURST_SHARE = 0.04, 0.003, 1 / 32
"""In a burst of loss, probes are this share of its age apart, so as to find its end at once."""


class ProbeTimer:
    def __init__(self, receivers: Receivers) -> None:
        self._receivers = receivers
        self._probed_s = [-math.inf] * len(receivers.logs)

    def sent(self, path: int, now_s: float) -> None:
        self._probed_s[path] = now_s

    def next(self) -> tuple[float, int]:
        """When a probe is next due, and on which path."""
        receivers = self._receivers
        if receiver := receivers.partner or receivers.stalled:
            return min([(self._due_s(receiver, each), each.index) for each in receiver.paths])
        if receivers.starts_slowly and not receivers.last_heard:
            first_s = receivers.logs[0].first_s
            due_s = max(self._probed_s[0], first_s) + _SOONEST_S
            if due_s < first_s + _FIRST_PROBES_S:
                return due_s, 0
        return math.inf, 0

    def _due_s(self, receiver: Receiver, path: PathEstimate) -> float:
        probed_s = self._probed_s[path.index]
        every_s = _ASKING_S if receiver.way_back.is_crowded else _TIMING_S
        if probed_s < path.controller.probes_until_s:
            every_s = _SOONEST_S
        return min(probed_s + every_s, path.log.newest.time_s + self._idle_s(receiver, path))

    def _idle_s(self, receiver: Receiver, path: PathEstimate) -> float:
        """How long a path may go with nothing sent on it before its state is in doubt."""
        oldest, sent_s = path.oldest_in_flight, path.log.newest.time_s
        if not oldest or path.bytes_in_flight <= _MORE_THAN_PROBES_BYTES:
            return 2 * _SOONEST_S if path.delay.queue_s > _SOONEST_S else _LATEST_S
        spacing_s, silent_s = _SPACING_BITS / path.rate_bps, path.silent_s(sent_s)
        if not path.holds_packets and silent_s > _SILENT_S + receiver.way_back.interval_s:
            return min(max(_BURST_SHARE * silent_s, _BURST_SOONEST_S, spacing_s / 4), _LATEST_S)
        return min(max((sent_s - oldest.time_s) / 8, _SOONEST_S, spacing_s), _LATEST_S)
