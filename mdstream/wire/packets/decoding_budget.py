"""Bounds the channel decoding that goes on datagrams which turn out not to be packets.

Errors must be corrected before a packet can be authenticated, so anyone can set a receiver to
decoding. Work is therefore paid for out of credit, and given back if the packet is accepted. Each
stream earns credit with its accepted packets, and all other datagrams share what little they earn
by arriving. Without credit a datagram gets at most one plain Viterbi pass over its first segment,
at one rate. That follows a known stream, and finds a new one within about eight packets.

Work is counted in paths that a list decoder traces, which take about 0.7 µs each. It is not timed,
so that a seed repeats a run.
"""

import random
from dataclasses import dataclass

from mdstream.options import CODE_RATES

PASS_PATHS = 16
"""A plain pass over one segment takes about as long as so many paths."""
_BODY_OVERHEAD_PASSES = 12
"""What parsing and authenticating a packet cost, beside its segments."""
_ARRIVAL_HEAD_PATHS, _ARRIVAL_BODY_PATHS = 2, 12
"""What any datagram earns, and so about the mean cost of junk beyond its one plain pass."""
_HEAD_LISTS, _BODY_LISTS = 1, 8
"""What an accepted packet earns, in whole lists. A link that needs more gives no picture anyway."""
_SAVED_LISTS = 48
"""The most credit that is saved up. It outlasts a burst of noise, or a stream's noisy start."""
_MOST_STREAMS = 4
_MOST_WRONG_SSRC_BITS = 6
"""No code protects RTP's header. One random SSRC in 3,700 is as near as this to a given one."""
_RATES = range(len(CODE_RATES))


@dataclass(slots=True)
class _Account:
    head_paths: int
    body_paths: int
    rate_index: int | None = None
    """Of the head of its last accepted packet. Strangers have none."""


class DecodingBudget:
    """For each datagram, call `head_attempts` first. What follows is charged to its stream."""

    def __init__(self, list_size: int) -> None:
        self._list_size = self.body_list_size = list_size
        """`body_list_size` is for all that follows this datagram's first segment."""
        self._head_income, self._body_income, self._most_paths = (
            lists * (list_size + PASS_PATHS) for lists in (_HEAD_LISTS, _BODY_LISTS, _SAVED_LISTS)
        )
        self._streams: dict[int, _Account] = {}
        self._strangers = self._account = self._full_account()
        self._head_spent = self._body_spent = 0
        self._chance = random.Random(0).random

    def head_attempts(self, ssrc: int) -> list[tuple[int, int]]:
        """Each rate's index in `CODE_RATES` with a list size, in the order to try them."""
        account = self._account = self._streams.get(ssrc) or self._nearest(ssrc)
        self._head_spent = self._body_spent = 0
        self._earn(account, _ARRIVAL_HEAD_PATHS, _ARRIVAL_BODY_PATHS)
        self.body_list_size = self._list_size if account.body_paths > 0 else 1
        usual = account.rate_index
        if usual is None and account.body_paths <= 0:
            return []
        if account.head_paths <= 0:
            return [(int(self._chance() * len(_RATES)) if usual is None else usual, 1)]
        if usual is None:
            return [(index, self._list_size) for index in _RATES]
        return [(usual, self._list_size), *((index, 1) for index in _RATES if index != usual)]

    def begin_body(self, segments: int) -> None:
        """Strangers pay for plain passes too, since forgeries can be as well coded as packets."""
        if self._account is self._strangers:
            self.spend_on_body((_BODY_OVERHEAD_PASSES + segments) * PASS_PATHS)

    def spend_on_head(self, paths: int) -> None:
        self._head_spent += paths
        self._account.head_paths -= paths

    def spend_on_body(self, paths: int) -> None:
        self._body_spent += paths
        self._account.body_paths -= paths

    def accept(self, ssrc: int, rate_index: int) -> None:
        self._earn(self._account, self._head_spent, self._body_spent)
        account = self._streams.pop(ssrc) if ssrc in self._streams else self._full_account()
        self._streams[ssrc] = account
        account.rate_index = rate_index
        self._earn(account, self._head_income, self._body_income)
        if len(self._streams) > _MOST_STREAMS:
            del self._streams[next(iter(self._streams))]

    def _full_account(self) -> _Account:
        return _Account(self._most_paths, self._most_paths)

    def _earn(self, account: _Account, head_paths: int, body_paths: int) -> None:
        account.head_paths += head_paths
        account.body_paths += body_paths
        if account.head_paths > self._most_paths:
            account.head_paths = self._most_paths
        if account.body_paths > self._most_paths:
            account.body_paths = self._most_paths

    def _nearest(self, ssrc: int) -> _Account:
        nearest, fewest_bits = self._strangers, _MOST_WRONG_SSRC_BITS + 1
        for known, account in self._streams.items():
            if (wrong_bits := (known ^ ssrc).bit_count()) < fewest_bits:
                nearest, fewest_bits = account, wrong_bits
        return nearest
