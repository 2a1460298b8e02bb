"""Answers a decoder's requests for more of a GOF, for a coder that takes them."""

from mdstream.codec.model.gof import Answerer
from mdstream.wire.rtcp.messages import MAX_ANSWERS, MAX_ROUNDS, Answer, Request, Rtcp

_UNASKED_SHARE = 0.75
_KEPT_GOFS = 8


class Answering:
    """Answers are paid for out of bytes that GOFs left unspent, so the rate still holds."""

    def __init__(self, rtcp: Rtcp) -> None:
        self._rtcp = rtcp
        self._answerers: dict[int, Answerer] = {}
        self._answered: dict[int, int] = {}
        self._credit_bytes = 0

    def budget(self, gof_bytes: int) -> int:
        """What a GOF may send unasked. While little is asked for, that is nearly all."""
        return int(min(_UNASKED_SHARE * gof_bytes + self._credit_bytes / 4, gof_bytes))

    def offer(self, number: int, answer: Answerer | None, gof_bytes: int, sent_bytes: int) -> None:
        self._credit_bytes = min(self._credit_bytes + gof_bytes - sent_bytes, gof_bytes)
        if answer:
            self._answerers[number], self._answered[number] = answer, 0
        if len(self._answerers) > _KEPT_GOFS:
            oldest = next(iter(self._answerers))
            del self._answerers[oldest], self._answered[oldest]

    def answer(self, request: Request) -> list[bytes]:
        """The datagrams to send. Each round of each GOF is answered once."""
        number = request.gof_number
        if not self._answered.get(number, MAX_ROUNDS) < request.round <= MAX_ROUNDS:
            return []
        self._answered[number] = request.round

        def packed(body: bytes, count: int) -> bytes:
            return self._rtcp.pack_answer(Answer(request.ssrc, number, request.round, count, body))

        bodies = []
        for body in self._answerers[number](request.body)[:MAX_ANSWERS] or [b""]:
            if (size_bytes := len(packed(body, 0))) <= self._credit_bytes:
                self._credit_bytes -= size_bytes
                bodies.append(body)
        return [packed(body, len(bodies)) for body in bodies]
