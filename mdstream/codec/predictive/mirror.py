"""The sender's copy of the receiver's pictures, which it predicts from.

A frame is taken to arrive whole until an update says otherwise. Then it is decoded again as the
receiver decoded it, and so is every frame predicted from it, and the next frame mends the damage.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from mdstream.codec.model.frame import MAX_DISTANCE, CodedFrame
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.predictive.encoder import FrameEncoder, FrameGoal
from mdstream.codec.predictive.reconstruction import COASTING_FRAMES, Picture
from mdstream.video import Frame

_CHECKED_EVERY = 4
_KEPT_SETTLED = 3
_KEPT_CHECKSUMS = 512

_Inputs: TypeAlias = tuple[tuple[int, ...], tuple[Picture, ...]]


class DeliveryStatus(NamedTuple):
    lengths: tuple[int, ...]
    """How much of each description the receiver has, or is expected to have."""
    is_sure: bool


@dataclass(frozen=True)
class DeliveryUpdate:
    """What the sender has learnt since it coded the last frame."""

    statuses: Mapping[int, DeliveryStatus] = field(default_factory=dict)
    settled_before: int = 0
    """No more will be learnt of the frames before this one."""
    checksum: tuple[int, int] | None = None
    """A frame's number, and the checksum of the receiver's picture of it."""


class Encoded(NamedTuple):
    frame: CodedFrame
    is_checked: bool
    """Whether the receiver should report its picture's checksum."""
    had_drifted: bool


@dataclass(eq=False)
class _Record:
    coded: CodedFrame
    intended: Picture | None
    """None once it is known that the receiver will never have it."""
    intended_inputs: _Inputs
    is_checked: bool
    status: DeliveryStatus
    inputs: _Inputs
    pictures: list[Picture]
    """Its own, and then those that stand for the frames after it while none is coded."""

    def settle(self) -> None:
        """Lets go of the pictures that were kept only for decoding it again."""
        self.inputs = self.intended_inputs = ((), ())
        if self.pictures[0] is not self.intended:
            self.intended = None


class Mirror:
    def __init__(self, info: StreamInfo, threads: int | None = None) -> None:
        self._encoder = FrameEncoder(info, threads)
        self._reconstructor = self._encoder.reconstructor
        self._records: dict[int, _Record] = {}
        self._checksums: dict[int, int] = {}
        self._settled_before = self._intra_number = self._coded_count = 0
        self._fresh_before = 0
        """The pictures before this one are up to date with their statuses."""

    def encode(
        self,
        number: int,
        frame: Frame,
        update: DeliveryUpdate,
        goal: FrameGoal | None,
        intra_goal: FrameGoal,
        acknowledged_only: bool = False,
    ) -> Encoded:
        """Without a `goal` it is an intra frame. `acknowledged_only` limits its references."""
        self._learn(update)
        checked, checksum = update.checksum or (-1, 0)
        had_drifted = self._checksums.get(checked, checksum) != checksum
        # Without a goal, the receiver's pictures are already taken to be unknown.
        had_drifted &= checked >= self._intra_number and goal is not None
        references = {}
        if goal and goal.distances and self._records:
            references = {each: self.picture(number - each) for each in goal.distances}
        elif goal and not had_drifted:
            references = self._references(number, goal.references, acknowledged_only)
        coded, picture = self._encoder.encode(
            frame, references, goal if goal and references else intra_goal
        )
        if not references:
            self._intra_number = number
        is_checked = self._coded_count % _CHECKED_EVERY == 0
        self._coded_count += 1
        status = DeliveryStatus(tuple(map(len, coded.descriptions)), is_sure=False)
        inputs = (status.lengths, tuple(references.values()))
        self._records[number] = _Record(
            coded, picture, inputs, is_checked, status, inputs, [picture]
        )
        return Encoded(coded, is_checked, had_drifted)

    def picture(self, number: int) -> Picture:
        """The receiver's, as far as is known."""
        self._refresh(number + 1)
        return self._look_up(number)

    def _learn(self, update: DeliveryUpdate) -> None:
        records = self._records
        for number, status in update.statuses.items():
            if record := records.get(number):
                if status.lengths != record.status.lengths:
                    self._fresh_before = min(self._fresh_before, number)
                record.status = status
        self._refresh(update.settled_before)
        for number, record in records.items():
            if self._settled_before <= number < update.settled_before:
                record.settle()
                if record.is_checked:
                    self._checksums[number] = record.pictures[0].checksum()
        if len(self._checksums) > _KEPT_CHECKSUMS:
            self._checksums = dict(list(self._checksums.items())[_KEPT_CHECKSUMS // 2 :])
        self._settled_before = max(self._settled_before, update.settled_before)
        settled = [number for number in records if number < self._settled_before]
        # A frame that is still open may have to be decoded again, from its own references.
        wanted = {
            number - distance
            for number in records.keys() - settled
            for distance in records[number].coded.side.distances
        }
        # The oldest is kept only to stand in for a spoilt one.
        are_unspoilt = all(records[number].intended for number in settled[1 - _KEPT_SETTLED :])
        for number in settled[: are_unspoilt - _KEPT_SETTLED]:
            side = records[number].coded.side
            is_key = side.sweep or not side.distances
            if number < self._settled_before - MAX_DISTANCE or not (is_key or number in wanted):
                del records[number]

    def _references(self, number: int, count: int, acknowledged_only: bool) -> dict[int, Picture]:
        """The newest picture, and the newest before it that loss has not spoilt."""
        records, intra = self._records, self._records.get(self._intra_number)
        if not records or (intra and not any(intra.status.lengths)):
            return {}
        oldest = max(number - MAX_DISTANCE, self._intra_number)
        usable = [n for n, each in records.items() if n >= oldest and any(each.status.lengths)]
        if acknowledged_only:
            sure = self._sure()
            usable = [each for each in usable if each in sure] or usable
        *older, newest = usable or [number - 1]
        chosen = {number - newest: self.picture(newest)}
        unspoilt = [each for each in older if records[each].pictures[0] is records[each].intended]
        for each in (unspoilt or older)[-1:] * (count - 1):
            chosen[number - each] = records[each].pictures[0]
        return chosen if all(each.is_anchored for each in chosen.values()) else {}

    def _sure(self) -> set[int]:
        sure: set[int] = set()
        for number, record in self._records.items():
            sources = (number - each for each in record.coded.side.distances)
            if number < self._settled_before or (
                record.status.is_sure
                and all(n in sure or n < self._settled_before for n in sources)
            ):
                sure.add(number)
        return sure

    def _refresh(self, end: int) -> None:
        """Brings the pictures before `end` up to date with their statuses."""
        start = max(self._settled_before, self._fresh_before)
        if start >= end:
            return
        for number, record in self._records.items():
            if not start <= number < end:
                continue
            self._fresh_before = number + 1
            coded, lengths = record.coded, record.status.lengths
            distances = coded.side.distances if any(lengths) else (1,)
            earlier = {number - each: self._look_up(number - each) for each in distances}
            inputs = (lengths, tuple(earlier.values()))
            if inputs == record.inputs:
                continue
            record.inputs = inputs
            if record.intended and inputs == record.intended_inputs:
                record.pictures = [record.intended]
            else:
                prefixes = [each[:n] for each, n in zip(coded.descriptions, lengths, strict=True)]
                arrived = CodedFrame(coded.side, prefixes)
                record.pictures = [self._reconstructor.decode(number, arrived, earlier).picture]

    def _look_up(self, number: int) -> Picture:
        if record := self._records.get(number):
            return record.pictures[0]
        start = next((each for each in reversed(self._records) if each <= number), None)
        if start is None:
            return self._reconstructor.blank
        pictures, place = self._records[start].pictures, min(number - start, COASTING_FRAMES)
        while len(pictures) <= place:
            pictures.append(self._reconstructor.coast(pictures[-1]))
        return pictures[place]
