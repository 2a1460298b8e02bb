"""What a payload is to the receiver's intake."""

from typing import Any, Protocol


class IncomingPayload(Protocol):
    arrival_types: tuple[type, ...]
    """The types of packet and of RTCP message that are its own."""

    def receive(self, arrival: Any, now_s: float) -> bool:
        """True if it is of the current stream, so that feedback may go to where it came from."""

    def next_feedback_s(self) -> float:
        """It may be infinite."""

    def feedback(self, now_s: float) -> list[bytes]:
        """The datagrams to send back now."""
