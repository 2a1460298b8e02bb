"""Spaces packets to the ceiling and to each path's rate, and gives each one its path."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from mdstream.session.paths.estimate import PathEstimate
from mdstream.session.paths.receiver import Receiver
from mdstream.session.paths.receivers import Receivers
from mdstream.session.paths.selection import PathSelector

_CATCH_UP_S = 0.015
"""After waking late, this much of the missed time may be made up in a burst."""
_MOST_DEBT_S = 1.0
_TRICKLE_SHARE = 0.03
"""The share of the packets that a dead path is given, to show when it comes back."""


class Route(NamedTuple):
    path: int
    ready_s: float
    usable: Sequence[PathEstimate] = ()
    """The partner's paths that it was chosen from."""


class Pacer:
    def __init__(self, receivers: Receivers, selector: PathSelector) -> None:
        self.free_s = -math.inf
        """When the ceiling allows another packet."""
        self._receivers, self._selector = receivers, selector
        self._ceiling_bps = receivers.limits.ceiling_bps
        self._paths_free_s = [-math.inf] * len(receivers.logs)
        self._credits = [0.0] * len(receivers.logs)

    def route(self, now_s: float) -> Route | None:
        """Finds the path by which a paced packet would arrive first. None if all are blocked."""
        if not (partner := self._receivers.partner):
            return None if self._receivers.stalled else self._blind_route(now_s)
        if not (usable := self._selector.usable(partner, now_s)):
            return None
        best = (
            min(usable, key=partial(self._arrival_s, partner, now_s)) if usable[1:] else usable[0]
        )
        path = self._selector.chosen = best.index
        return Route(path, max(self.free_s, self._paths_free_s[path]), usable)

    def lateness_s(self, usable: Sequence[PathEstimate]) -> float:
        """The least that any of a route's paths adds to the time that the partner allows."""
        partner = self._receivers.partner
        return min([each.lateness_s(partner.offset_s) for each in usable]) if partner else 0.0

    def path_in_turn(self, turn: int, is_numbered: bool, now_s: float) -> int:
        """Picks the path of an unpaced packet. Only numbered ones can show that a path is back."""
        if len(self._credits) == 1:
            return 0
        partner, rates = self._receivers.partner, self._receivers.path_rates_bps(now_s)
        if not is_numbered:
            timely = self._selector.timely(partner, now_s) if partner else []
            paths = timely or [path for path, rate in enumerate(rates) if rate]
            return paths[turn % len(paths)]
        if min(rates) * len(rates) >= min(sum(rates), self._ceiling_bps):
            return turn % len(rates)
        shares = [rate / sum(rates) or _TRICKLE_SHARE for rate in rates]
        self._credits = credits = [a + b for a, b in zip(self._credits, shares, strict=True)]
        path = credits.index(max(credits))
        credits[path] -= sum(shares)
        return path

    def resume(self, now_s: float) -> None:
        """There was nothing to pace until now, so the time that has passed is not made up."""
        self.free_s = max(self.free_s, now_s - self._selector.shape.burst_s)

    def spend(self, size_bytes: int, now_s: float, path: int | None = None) -> None:
        """Counts bytes against the ceiling, which no feedback can raise, and against any path."""
        partner, ceiling_bps = self._receivers.partner, self._ceiling_bps
        start_s = max(self.free_s, now_s - max(_CATCH_UP_S, self._selector.shape.burst_s))
        self.free_s = min(start_s, now_s + _MOST_DEBT_S) + 8 * size_bytes / ceiling_bps
        if path is None:
            return
        if partner:
            rate_bps = partner.paths[path].rate_bps
        else:
            rate_bps = self._receivers.path_rates_bps(now_s)[path] or ceiling_bps
        end_s = max(self._paths_free_s[path], start_s) + 8 * size_bytes / rate_bps
        self._paths_free_s[path] = min(end_s, now_s + _MOST_DEBT_S)

    def _arrival_s(self, partner: Receiver, now_s: float, path: PathEstimate) -> float:
        start_s = max(self._paths_free_s[path.index], self.free_s, now_s)
        sending_s = 8 * self._selector.shape.packet_bytes / path.rate_bps
        return start_s + sending_s + self._selector.cost_s(path, partner)

    def _blind_route(self, now_s: float) -> Route:
        if len(self._paths_free_s) == 1:
            return Route(0, max(self.free_s, self._paths_free_s[0]))
        rates = self._receivers.path_rates_bps(now_s)
        path = min((i for i, rate in enumerate(rates) if rate), key=self._paths_free_s.__getitem__)
        is_ample = sum(rates) > 0.99 * self._ceiling_bps
        return Route(path, self.free_s if is_ample else max(self.free_s, self._paths_free_s[path]))
