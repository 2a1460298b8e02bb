"""A GOF's motion fields: finding them, and sharing them among descriptions by superblock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import motion as kernel
from mdstream._kernels.motion import Field, Pyramid
from mdstream.codec.model import grouping
from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.sweep import Sweep
from mdstream.codec.motion import parity as motion_parity
from mdstream.codec.motion.cuts import find_scenes
from mdstream.codec.motion.fade import Fade, find_fade
from mdstream.codec.motion.hierarchy import PREVIOUS, Hierarchy
from mdstream.codec.workers import Workers
from mdstream.options import Coding
from mdstream.video import Plane


class Search(NamedTuple):
    least_span: int
    good_enough: int
    is_thorough: bool = False


_SEARCHES = (
    Search(8, 1024),
    Search(4, 400),
    Search(2, 270),
    Search(2, 125),
    Search(1, 68, True),
)
_LOW_BPP = 0.1
"""Few bytes are quick to code, which leaves time to search on."""
MAX_EFFORT = 3
"""Efforts count from 0. What each does depends on the frame's size."""
LEISURELY_PIXELS = 160_000
"""Frames up to this size leave the encoder time to be thorough. It is not part of the format."""
EXTRA_TURNS = 3
"""Of the search for a pair of vectors. They gain up to 0.2 dB, and slow it."""
_UNHURRIED_BIT_COST = 0.8
"""Against the usual. Cheaper bits make finer fields, which take longer to find."""
_HURRIED_PIXELS = 1_500_000
_BAND_PIXELS = 60_000


def _search_for(effort: int, geometry: Geometry, bpp: float) -> Search:
    """At full effort, small frames and low rates get a thorough search, and huge frames a quick."""
    if geometry.height * geometry.width > _HURRIED_PIXELS:
        return _SEARCHES[max(effort - 1, 0)]
    has_time = geometry.pixels <= LEISURELY_PIXELS or bpp < _LOW_BPP
    return _SEARCHES[effort + (has_time and effort == MAX_EFFORT)]


def _is_unhurried(effort: int, geometry: Geometry) -> bool:
    """Version 1 is for the papers' methods, where quality counts for more than speed."""
    is_small = geometry.pixels <= LEISURELY_PIXELS
    return is_small and effort == MAX_EFFORT and not geometry.version.has_chains


class Motion(NamedTuple):
    plan: Hierarchy
    fields: dict[int, Field]
    fade: Fade
    sweep: Sweep | None = None


def new_fields(geometry: Geometry, plan: Hierarchy) -> dict[int, Field]:
    """A field for each predicted frame, by its index, with every cell lost."""
    fields: dict[int, Field] = {}
    for index, place in enumerate(plan.places):
        if place.references:
            hint, side = (fields[place.hint[0]], place.hint[1]) if place.hint else (None, 0)
            shape, span = (geometry.height, geometry.width), geometry.superblock_side // 8
            period = 0 if hint else geometry.superblock_period
            fields[index] = Field(*shape, span, place.distances, hint, side, period)
    return fields


class MotionSearch:
    """Searches a GOF's source frames, not decoded ones, so that the motion suits every rate."""

    def __init__(self, geometry: Geometry, workers: Workers) -> None:
        self._geometry = geometry
        self._workers = workers
        self._room: list[Pyramid] = []

    def look_at(self, plan: Hierarchy, lumas: Sequence[Plane]) -> None:
        """Takes a GOF's frames, in coding order."""
        while len(self._room) < len(lumas):
            self._room.append(Pyramid(*lumas[0].shape))
        self._plan, self._lumas, self._pyramids = plan, lumas, self._room[: len(lumas)]
        self._workers.map(
            lambda index: self._pyramids[index].fill(
                lumas[index], index == PREVIOUS or plan.places[index].is_reference
            ),
            plan.index_at.values(),
        )
        scenes = find_scenes(plan, lumas, self._pyramids)
        self._fade = (
            Fade(plan) if any(scenes) else find_fade(plan, lumas, self._pyramids, self._workers)
        )
        self._sides = [
            sum(
                1 << side for side, each in enumerate(place.references) if scenes[each] == scenes[i]
            )
            for i, place in enumerate(plan.places)
        ]

    @property
    def pictures(self) -> list[int]:
        """The frames that have no reference in their own scene."""
        return [index for index, sides in enumerate(self._sides) if not sides]

    def run(self, bit_costs: Sequence[float], effort: int, bpp: float) -> tuple[Motion, list[int]]:
        """The motion, and each frame's mismatch. `bit_costs` has a bit's price in each layer."""
        places, fields = self._plan.places, new_fields(self._geometry, self._plan)
        settings = _search_for(effort, self._geometry, bpp)
        turns = 0
        if _is_unhurried(effort, self._geometry):
            turns, bit_costs = EXTRA_TURNS, [_UNHURRIED_BIT_COST * each for each in bit_costs]

        starts = dict(zip(fields, self._workers.map(self._starts, fields), strict=True))

        def search(row: int) -> list[int]:
            """One band of rows through every frame, while its references are in the cache."""
            mismatches = [0] * len(places)
            for index, field in fields.items():
                references, coarse = starts[index]
                bit_cost = min(round(16 * bit_costs[places[index].layer]), 200_000)
                picture, rows, sides = self._pyramids[index], (row, row + band), self._sides[index]
                mismatches[index] = field.search(
                    picture, references, bit_cost, *settings, True, coarse, rows, sides, turns
                )
            return mismatches

        side = self._geometry.superblock_side
        band = max(_BAND_PIXELS // (side * self._geometry.width), 1)
        bands = self._workers.map(search, range(0, -(-self._geometry.height // side), band))
        mismatches = [sum(each) for each in zip(*bands, strict=True)]
        return Motion(self._plan, fields, self._fade), mismatches

    def _starts(self, index: int) -> tuple[list[Pyramid], list[NDArray[np.int16]]]:
        """A frame's references, and its coarse motion to each."""
        place, picture = self._plan.places[index], self._pyramids[index]
        references = [self._reference(each, place.time) for each in place.references]
        return references, list(map(picture.coarse_search, references, place.distances))

    def _reference(self, index: int, for_time: int) -> Pyramid:
        luma = self._lumas[index]
        relit = self._fade.relight(luma, False, self._plan.time_of(index), for_time)
        if relit is luma:
            return self._pyramids[index]
        pyramid = Pyramid(*luma.shape)
        pyramid.fill(relit, True)
        return pyramid


class MotionCoder:
    def __init__(
        self, geometry: Geometry, coding: Coding, workers: Workers, may_have_parity: bool = True
    ) -> None:
        side = geometry.superblock_side
        shape = (-(-geometry.height // side), -(-geometry.width // side))
        owners = grouping.owners(shape, coding.descriptions, coding.grouping)
        self._superblocks = grouping.members(owners, coding.descriptions)
        self._has_parity = (
            may_have_parity and coding.redundancy != "none" and coding.descriptions > 1
        )
        self._geometry = geometry
        self._workers = workers
        self._priors = geometry.version.priors("motion").astype(np.uint16)

    def encode(self, fields: list[Field]) -> list[bytes]:
        """Each description's share."""
        coded = self._workers.map(
            lambda own: (
                kernel.encode(fields, own, self._priors.copy()) if fields and len(own) else b""
            ),
            self._superblocks,
        )
        return motion_parity.add_parity(coded) if fields and self._has_parity else coded

    def decode(self, plan: Hierarchy, shares: Sequence[bytes]) -> dict[int, Field]:
        """Takes any prefix of each share, and guesses the rest."""
        fields = new_fields(self._geometry, plan)
        self.fill(list(fields.values()), shares)
        return fields

    def fill(self, fields: list[Field], shares: Sequence[bytes]) -> None:
        coded = motion_parity.repair(shares) if self._has_parity else shares
        self._workers.map(
            lambda task: kernel.decode(fields, task[0], self._priors.copy(), task[1]),
            [task for task in zip(self._superblocks, coded, strict=True) if len(task[0])],
        )
        for field in fields:
            field.conceal()
