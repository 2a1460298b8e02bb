"""The receiver's slow part: a closed GOF's packets to frames, for a thread beside the session's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from mdstream.codec.model.gof import DecodedGof, MoreWanted, StreamInfo
from mdstream.options import Decoding
from mdstream.session.receiving.incoming import ArrivedGof
from mdstream.wire.packing.assembly import AssemblyReport


@dataclass(frozen=True)
class DecodeResult:
    decoded: DecodedGof
    report: AssemblyReport
    decoded_bytes: tuple[int, ...]
    checksum: int | None = None
    """The checksum of a predicted frame's picture, where the sender asked for it."""


class JobDecoder(ABC):
    """One stream's decoder. It takes its memory in its first job, off the session's thread."""

    is_self_contained: bool
    """Whether each job stands alone, so that it can be cut short or be a late joiner's first."""

    def __init__(self, info: StreamInfo, threads: int) -> None:
        self._info, self._threads = info, threads

    @abstractmethod
    def decode(self, job: "DecodeJob") -> DecodeResult | MoreWanted: ...


@dataclass(frozen=True)
class DecodeJob:
    """Run it on any thread, and give the result to the session's `decoded`."""

    decoder: JobDecoder
    gof: ArrivedGof
    decoding: Decoding
    share: float
    """How much of each description there is time to decode."""
    lose: frozenset[int]
    """Descriptions to throw away, counted from 0."""
    answers: tuple[bytes, ...] = ()
    may_ask: bool = False

    def run(self) -> DecodeResult | MoreWanted:
        return self.decoder.decode(self)
