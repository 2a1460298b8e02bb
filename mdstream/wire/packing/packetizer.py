"""Turns coded GOFs into datagrams."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import CodedGof, StreamInfo
from mdstream.errors import UsageError
from mdstream.options import LossRange, Protection
from mdstream.protection import reed_solomon
from mdstream.wire.limits import MAX_PATHS
from mdstream.wire.packets.layout import Layout
from mdstream.wire.packets.packet import GOF_NUMBERS, INDEX_BYTES, Datagram
from mdstream.wire.packets.sealing import PacketSealer
from mdstream.wire.packing.planner import Planner
from mdstream.wire.packing.rate_distortion import typical_gof
from mdstream.wire.packing.rtp_source import RtpSource

TARGET_RANGE = (0.7, 1.15)
"""The encoder's target follows what fitted last time, within these shares of a typical GOF's."""
SMALL_GOF_MARGIN = 2
"""A GOF that is lossless in few bytes is sent in about this many times the room that it needs."""


def _check(info: StreamInfo, protection: Protection, paths: int) -> None:
    code = protection.channel_code
    if not 1 <= paths <= MAX_PATHS:
        raise UsageError(f"a stream can take 1 to {MAX_PATHS} paths, not {paths}")
    if info.split_bits != code.splits_bits:
        raise UsageError("the coder splits its bits for --channel-code uep and headers, only")
    if protection.key is not None and code.kind not in ("none", "rcpc"):
        raise UsageError(
            f"--channel-code {code.kind} exists to use damaged packets, and --key-file must drop"
            " them; use --channel-code rcpc:RATE with a key"
        )
    if protection.loss is None and not protection.auto and info.coding.descriptions < paths:
        raise UsageError(
            f"--protect none over {paths} paths needs --descriptions {paths} or more,"
            " for each path to be of use alone"
        )


class Packetizer:
    def __init__(self, info: StreamInfo, protection: Protection, source: RtpSource) -> None:
        _check(info, protection, source.paths)
        self._info, self._paths, self._packet_size = info, source.paths, protection.packet_size
        self._planner, self._source = Planner(info, protection, source.paths), source
        self._sealer = None if protection.key is None else PacketSealer(protection.key)
        self._typical_source_bytes = lru_cache(maxsize=16)(self._plan_typical_gof)
        self._last_over_typical = 1.0
        self.min_wire_bytes = self._planner.min_wire_bytes

    def replan(self, protection: Protection) -> None:
        """Later GOFs go under this channel code."""
        _check(self._info, protection, self._paths)
        self._planner = Planner(self._info, protection, self._paths)
        self._typical_source_bytes.cache_clear()
        self.min_wire_bytes = self._planner.min_wire_bytes

    def source_target(self, wire_bytes: int, loss: LossRange | None) -> int:
        """About how many of a GOF's bytes will fit in `wire_bytes`: what to ask the encoder for."""
        typical = self._typical_source_bytes(wire_bytes, loss)
        return min(round(typical * (self._last_over_typical if loss else 1)), wire_bytes)

    def _plan_typical_gof(self, wire_bytes: int, loss: LossRange | None) -> int:
        self._planner.check_budget(wire_bytes)
        gof = typical_gof(self._info, wire_bytes)
        return self._planner.plan(gof, wire_bytes, loss, wire_bytes).header.layout.source_bytes

    def packetize(
        self,
        gof: CodedGof,
        number: int,
        first_frame: int,
        wire_bytes: int,
        loss: LossRange | None,
        last: bool,
    ) -> list[Datagram]:
        """The GOF's datagrams, in sending order, in `wire_bytes` at most."""
        target = self.source_target(wire_bytes, loss)
        longest = max(len(each.data) + len(each.tolerant) for each in gof.descriptions)
        useful = SMALL_GOF_MARGIN * longest * len(gof.descriptions)
        if useful < target:
            least = min(wire_bytes, 2 * self._paths * self._packet_size)
            budget = max(least, wire_bytes * useful // target)
            plan = self._planner.plan(gof, budget, loss, max(target * budget // wire_bytes, 1))
        else:
            plan = self._planner.plan(gof, wire_bytes, loss, target)
            ratio = plan.header.layout.source_bytes / self._typical_source_bytes(wire_bytes, loss)
            self._last_over_typical = float(np.clip(ratio, *TARGET_RANGE))

        header = replace(plan.header, number=number % GOF_NUMBERS, last=last).pack()
        timestamp, version = self._source.timestamp(first_frame), self._info.version.number
        messages = [
            index.to_bytes(INDEX_BYTES) + header + body.tobytes()
            for index, body in enumerate(_bodies(plan.header.layout, gof))
        ]
        if self._sealer:
            payloads = [
                self._sealer.seal(version, self._source.ssrc, timestamp, each) for each in messages
            ]
        else:
            payloads = [version.to_bytes() + each for each in messages]
        datagrams = self._source.datagrams(plan.envelope, timestamp, payloads)
        return [Datagram(index % self._paths, data) for index, data in enumerate(datagrams)]


def _bodies(layout: Layout, gof: CodedGof) -> NDArray[np.uint8]:
    """The packets' bodies, a row for each. A description that runs out is padded with zeros."""
    bodies = np.zeros((layout.packet_count, layout.body_bytes), np.uint8)
    unsent = [
        [np.frombuffer(each.data, np.uint8) for each in gof.descriptions],
        [np.frombuffer(each.tolerant, np.uint8) for each in gof.descriptions],
    ]
    for layer in layout.layers():
        rows = layout.source_rows(layer)
        source = np.zeros(len(rows) * layer.width, np.uint8)
        strings = unsent[layer.part]
        for index, place in enumerate(layout.places(layer)):
            room = source[place]
            taken, strings[index] = strings[index][: len(room)], strings[index][len(room) :]
            room[: len(taken)] = taken
            source[place] = room
        bodies[rows, layer.span] = source.reshape(len(rows), -1)

        if layer.k < layout.pieces:
            is_source = layout.source_pieces(layer.k)
            for block in layout.block_rows():
                pieces = bodies[block, layer.span]
                reed_solomon.fill(pieces, layer.k, is_source, ~is_source)
                bodies[block, layer.span] = pieces
    return bodies
