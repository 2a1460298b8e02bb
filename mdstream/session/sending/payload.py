"""What a payload is to the scheduler. Picture and sound are payloads, and so may anything be."""

from enum import IntEnum
from typing import NamedTuple, Protocol

from mdstream.wire.rtcp.messages import Message, PacketName


class Priority(IntEnum):
    """The lower number goes first, and what it reserves comes off the others' forecasts."""

    SOUND = 1
    PICTURE = 2


class Offer(NamedTuple):
    """A payload's next packet.

    Without `due_s` it is paced: it leaves as soon as the rate and a path's window allow. With
    `due_s` it leaves at that time, and the payload must itself keep within its forecast.
    """

    due_s: float | None = None
    turn: int = 0
    """Packets with a time of their own take the paths in turn, by this number."""
    is_numbered: bool = True
    """Whether the feedback on the paths tells of it."""
    name: PacketName | None = None
    """What a report calls it."""


class Slot(NamedTuple):
    """Where and when a packet leaves."""

    path: int
    number: int
    time_s: float
    lateness_s: float = 0.0
    """How much later a paced packet will arrive than the receiver reckons with."""
    is_withheld: bool = False
    """The link is stalled, so the packet is dropped here as it would be there."""


class Payload(Protocol):
    priority: Priority

    def offer(self, now_s: float) -> Offer | None:
        """None if it has nothing to send."""

    def take(self, slot: Slot) -> bytes | None:
        """The datagram that was just offered, or None if it is no longer worth sending."""

    def hear(self, message: Message, now_s: float) -> None:
        """Takes any feedback on the stream. The paths have heard it already."""


class ControlPackets(Protocol):
    """What the scheduler sends of its own accord."""

    has_ended: bool

    def probe(self, slot: Slot, feedback_interval_s: float) -> bytes:
        """A packet with no content, which asks for feedback no more often than so."""

    def sender_report(self, now_s: float) -> bytes | None:
        """One that is due, to follow the packets that have just left."""
