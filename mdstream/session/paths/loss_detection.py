"""Which of a path's packets are lost, from acknowledgements that list the latest arrivals.

As in RACK (RFC 8985), a packet is lost once a later one has arrived, and it is later than
reordering can explain.
"""

from mdstream.session.paths.delivery_log import DeliveryLog, SentPacket
from mdstream.session.paths.loss import Counts
from mdstream.wire.rtcp.acknowledgement import PATH_BITS

_OUTAGE_S = 0.4
"""A run of losses that lasts this long is an outage, and says nothing of the loss after it."""
_MOST_REORDERING_S = 0.25


class LossDetector:
    def __init__(self, log: DeliveryLog) -> None:
        self.judged = -1
        """Of the packets up to this number, those that have not arrived are lost."""
        self.reordering_s = 0.0
        self.counts = Counts(0.0, 0, 0, 0, 0)
        """They have no time until the path's estimate takes them."""
        self._log, self._arrivals = log, 0
        self._counted, self._lost_run = -1, 0

    def note(
        self, newest: SentPacket, arrivals: int, before: SentPacket | None, jitter_s: float
    ) -> None:
        """Bit i of `arrivals` is of the packet i before `newest`. `before` was the last newest."""
        if before is None:
            self._counted = self.judged = newest.number - 1
        else:
            filled = arrivals >> newest.number - before.number & ~self._arrivals
            overtaken = filled.bit_length() - 1
            self.reordering_s *= 0.998
            if overtaken > 0 and (packet := self._log.packets.get(before.number - overtaken)):
                lag_s = min(before.time_s - packet.time_s + jitter_s, _MOST_REORDERING_S)
                self.reordering_s = max(self.reordering_s, lag_s)
        self._arrivals = arrivals

    def count(self, newest: SentPacket, held_s: float, is_queue_full: bool) -> None:
        """`newest` arrived `held_s` before the acknowledgement. A full queue's loss is left out."""
        _, sent, received, lost, bursts = self.counts
        packets, until_s = self._log.packets, newest.time_s + min(held_s - self.reordering_s, 0.0)
        if self._counted < newest.number - PATH_BITS:
            self._counted, self._lost_run = newest.number - PATH_BITS, 0
        for number in range(self._counted + 1, newest.number + 1):
            packet = packets.get(number, newest)
            if packet.time_s > until_s:
                break
            self._counted = number
            if not self._arrivals >> newest.number - number & 1:
                self._lost_run += 1
                continue
            run, self._lost_run = self._lost_run, 0
            if run and (
                run > PATH_BITS / 2
                or packet.time_s - packets.get(number - run, packet).time_s > _OUTAGE_S
            ):
                run = 0
            if not is_queue_full:
                sent, received = sent + run + 1, received + 1
                lost, bursts = lost + run, bursts + (run > 0)
        self.counts = Counts(0.0, sent, received, lost, bursts)
        self.judged = max(self.judged, self._counted)

    def time_out(self, due_s: float) -> None:
        """Judges the packets that left before `due_s`, with an allowance for reordering."""
        packets, sent_s = self._log.packets, due_s - self.reordering_s
        self.judged = max(self.judged, self._log.newest.number - len(packets))
        while (packet := packets.get(self.judged + 1)) and packet.time_s < sent_s:
            self.judged += 1
