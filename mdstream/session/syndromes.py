"""Both ends of a decoder's requests for more syndrome bytes (`--syndrome-feedback`)."""

import math
from dataclasses import dataclass, field

from mdstream.codec.gof import Answerer
from mdstream.session.rtcp import Answer, Request, Rtcp

MAX_ROUNDS = 4
_UNASKED_SHARE = 0.75
_KEPT_GOFS = 8
_MAX_ANSWERS = 4096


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
        for body in self._answerers[number](request.body)[:_MAX_ANSWERS] or [b""]:
            if (size_bytes := len(packed(body, 0))) <= self._credit_bytes:
                self._credit_bytes -= size_bytes
                bodies.append(body)
        return [packed(body, len(bodies)) for body in bodies]


@dataclass
class Asking:
    """One GOF's requests. It waits for a round's answers until they are all in, or time is up."""

    ssrc: int
    gof_number: int
    deadline_s: float
    round: int = 0
    answers: set[bytes] = field(default_factory=set)
    unsent: Request | None = None
    _heard: int = 0
    _ready_s: float = math.inf
    _is_decoding: bool = False

    def ask(self, body: bytes) -> None:
        self.round += 1
        self.unsent = Request(self.ssrc, self.gof_number, self.round, body)
        self._heard, self._ready_s, self._is_decoding = 0, self.deadline_s, False

    def hear(self, answer: Answer, now_s: float) -> None:
        is_ours = (answer.ssrc, answer.gof_number) == (self.ssrc, self.gof_number)
        if is_ours and len(self.answers) < MAX_ROUNDS * _MAX_ANSWERS:
            self.answers.add(answer.body)
            self._heard += answer.round == self.round
            # Answers leave together, so any that lag far behind the first are lost.
            lag_s = 0 if self._heard >= answer.count else (self.deadline_s - now_s) / 8
            self._ready_s = min(self._ready_s, now_s + lag_s)

    def wait_for_decoder(self) -> None:
        self._is_decoding = True

    def ready_s(self, is_hurried: bool) -> float:
        """When to decode again."""
        return math.inf if self._is_decoding else -math.inf if is_hurried else self._ready_s

    def may_ask(self, now_s: float) -> bool:
        return self.round < MAX_ROUNDS and now_s < self.deadline_s
