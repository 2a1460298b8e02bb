"""The sizes that follow from a stream's format and options."""

import numpy as np

from mdstream.codec.model import grouping
from mdstream.codec.model.gof import StreamInfo
from mdstream.video import Frame

ALIGNMENT = 16


class Geometry:
    """Frames are padded to whole trees. Chroma has one level fewer, so its trees cover luma's."""

    def __init__(self, info: StreamInfo) -> None:
        video, coding, version = info.video, info.coding, info.version
        self.version, self.pixels = version, video.pixels
        self._visible = video.plane_shapes
        self.height = -(-video.height // ALIGNMENT) * ALIGNMENT
        self.width = -(-video.width // ALIGNMENT) * ALIGNMENT
        # A level more is worth 0.2 dB, but then a lost tree is four times the hole.
        luma_levels = 3 if video.pixels <= version.most_pixels_for_three_levels else 4
        # Large superblocks are cheaper, but each description should have several.
        each_gets = video.pixels // (64 * 64 * coding.descriptions)
        self.superblock_side = 64 if each_gets >= version.least_large_superblocks else 32
        self.superblock_period = version.leans_left * grouping.row_period(
            coding.descriptions, coding.grouping
        )
        """In a field with no hint, a superblock leans on the one so many to its left."""
        halvings = (0, 1, 1)[: len(self._visible)]
        self.shapes = tuple((self.height >> n, self.width >> n) for n in halvings)
        self.levels = tuple(luma_levels - n for n in halvings)
        self.root_shape = (self.height >> luma_levels, self.width >> luma_levels)
        self.root_owners = grouping.owners(self.root_shape, coding.descriptions, coding.grouping)

    def pad(self, frame: Frame, room: Frame | None = None) -> Frame:
        """Repeats the last row and column out to the padded size, in `room` if it has to."""
        padded = []
        for plane, target in zip(frame, room or self.new_frame(), strict=True):
            rows, columns = plane.shape
            if plane.shape == target.shape and plane.flags.c_contiguous:
                target = plane
            else:
                target[:rows, :columns] = plane
                target[:rows, columns:] = plane[:, -1:]
                target[rows:] = target[rows - 1]
            padded.append(target)
        return tuple(padded)

    def crop(self, frame: Frame, halvings: int = 0) -> Frame:
        return tuple(
            np.ascontiguousarray(plane[: -(-rows >> halvings), : -(-columns >> halvings)])
            for plane, (rows, columns) in zip(frame, self._visible, strict=True)
        )

    def new_frame(self) -> Frame:
        return tuple(np.empty(shape, np.uint8) for shape in self.shapes)

    def gray_frame(self) -> Frame:
        return tuple(np.full(shape, 128, np.uint8) for shape in self.shapes)
