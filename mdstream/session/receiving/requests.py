"""Asks the sender for more of a GOF, when its decoder wants that and there is time."""

import math
from dataclasses import dataclass, field

from mdstream.wire.rtcp.messages import MAX_ANSWERS, MAX_ROUNDS, Answer, Request


@dataclass
class Asking:
    """One GOF's requests. It waits for a round's answers until they are all in, or time is up."""

    ssrc: int
    gof_number: int
    deadline_s: float
    round: int = 0
    answers: set[bytes] = field(default_factory=set)
    unsent: Request | None = None
    _heard: set[bytes] = field(default_factory=set)
    """This round's answers. A link may bring one twice."""
    _ready_s: float = math.inf
    _is_decoding: bool = False

    def ask(self, body: bytes) -> None:
        self.round += 1
        self.unsent = Request(self.ssrc, self.gof_number, self.round, body)
        self._heard, self._ready_s, self._is_decoding = set(), self.deadline_s, False

    def hear(self, answer: Answer, now_s: float) -> None:
        is_ours = (answer.ssrc, answer.gof_number) == (self.ssrc, self.gof_number)
        if is_ours and len(self.answers) < MAX_ROUNDS * MAX_ANSWERS:
            self.answers.add(answer.body)
            if answer.round == self.round:
                self._heard.add(answer.body)
            # Answers leave together, so any that lag far behind the first are lost.
            lag_s = 0 if len(self._heard) >= answer.count else (self.deadline_s - now_s) / 8
            self._ready_s = min(self._ready_s, now_s + lag_s)

    def wait_for_decoder(self) -> None:
        self._is_decoding = True

    def ready_s(self, is_hurried: bool) -> float:
        """When to decode again."""
        return math.inf if self._is_decoding else -math.inf if is_hurried else self._ready_s

    def may_ask(self, now_s: float) -> bool:
        return self.round < MAX_ROUNDS and now_s < self.deadline_s
