"""A second decoder, written from docs/wire-format.md alone, must agree with the sender."""

import io
import zlib
from binascii import crc_hqx
from collections import Counter
from fractions import Fraction
from itertools import accumulate, groupby
from types import SimpleNamespace

import numpy as np
import pytest

from mdstream.options import CODE_RATES, ChannelCode, LossRange
from mdstream.protection import convolutional
from mdstream.storage.mds.writer import MdsWriter
from tests.wire.streams import random_gof, send, stream_info


class Bits:
    def __init__(self, data):
        self.bits = "".join(f"{byte:08b}" for byte in data)

    def u(self, n):
        taken, self.bits = self.bits[:n], self.bits[n:]
        return int(taken or "0", 2)

    def g(self, k):
        zeros = self.bits.index("1")
        return self.u(2 * zeros + k + 1) - 2**k

    def rest(self):
        self.u(len(self.bits) % 8)
        return self.u(size := len(self.bits)).to_bytes(size // 8)


def gof_fields(bits):
    assert [bits.g(0), bits.g(0), bits.u(2), bits.g(0), bits.g(0), bits.g(0)] == [5, 0, 0, 0, 0, 0]
    place = bits.g(0)
    count = (16, 4, 1)[place] if place < 3 else bits.u(8) + 1
    assert [bits.g(0) for _ in range(7)] == [0] * 7
    parts = 1 + bits.u(1)
    assert bits.u(2) == 0
    assert bytes(bits.u(8) for _ in range(bits.u(4))) == b"\x07\x2a"
    return count, parts


def spread(count):
    return [d for first in (0, 3, 1, 2) for d in range(first, count, 4)]


def share(total, weights):
    order = spread(len(weights))
    ends = [total * c // sum(weights) for c in accumulate(weights[d] for d in order)]
    return {d: range(start, end) for d, start, end in zip(order, [0, *ends], ends, strict=False)}


def payload_of(datagram):
    if datagram[1] & 127 == 96:
        assert zlib.crc32(datagram[:-4]).to_bytes(4) == datagram[-4:]
        return datagram[12:-4]
    wire = Bits(datagram[12:])

    def unit(code):
        if code >= 8:
            data = bytes(wire.u(8) for _ in range(25 if code == 8 else 1))
            assert code == 9 or wire.u(16) == crc_hqx(data, 0xFFFF)
            return data
        soft = [[32 - 64 * wire.u(1) for _ in range(convolutional.coded_bits(CODE_RATES[code]))]]
        data, passed = convolutional.decode_blocks(np.int8(soft), CODE_RATES[code], 1)
        return data.tobytes() if passed[0] else None

    for head_code in range(8):
        wire = Bits(datagram[12:])
        if first := unit(head_code):
            break
    lead = Bits(first[4:])
    more = b"".join(unit(head_code) for _ in range(lead.g(1)))
    assert zlib.crc32(first[4:] + more).to_bytes(4) == first[:4]
    runs = [(lead.u(4), lead.g(3) + 1) for _ in range(lead.u(2))]
    assert lead.u(64).to_bytes(8) == datagram[8:12] + datagram[4:8]
    return lead.rest() + more + b"".join(unit(code) for code, units in runs for _ in range(units))


def parse(payload):
    bits = Bits(payload)
    assert bits.u(8) == 1
    packet = SimpleNamespace(index=bits.u(16), number=bits.u(16), weights=[])
    count, _ = gof_fields(bits)
    packet.paths = bits.g(0) + 1
    packet.total = packet.paths * (bits.g(6) + 1)
    packet.phase = bits.u(5) if bits.u(1) else None
    packet.ks = [bits.u(8) + 1 if bits.u(1) else None for _ in range(bits.u(3) + 1)]
    widths = [bits.g(6) for _ in range(bits.g(1))]
    for _ in range(bits.u(1) + 1):
        base, levels = 1, [0]
        if bits.u(1):
            base, levels = (1, 8, 32, 128)[bits.g(0)], [bits.u(4) for _ in range(bits.u(6) + 1)]
        packet.weights.append([base + levels[d * len(levels) // count] for d in range(count)])
    packet.body = bits.rest()
    packet.edges = [0, *accumulate(widths), len(packet.body)]
    return packet


def in_runs(packets, k, span, weights):
    total, paths = packets[0].total, packets[0].paths
    blocks = -(-total // (256 // paths * paths))
    source = sorted(range(total // blocks), key=lambda t: 40503 * t % 65536)[:k]
    listed = [i for i in range(total) if i // (paths * blocks) * paths + i % paths in source]
    listed.sort(key=lambda i: (i % paths, i))
    runs, rows = share(len(listed) * len(span), weights), list(range(len(listed)))
    if packets[0].ks[0] is None:
        depths = [x - run.start for run in runs.values() for x in run]
        rows.sort(key=lambda r: (r // (total // paths), depths[(r + 1) * len(span) - 1], r))
    in_order = sorted(zip(rows, listed, strict=True))
    data = b"".join(packets[i].body[span.start : span.stop] for _, i in in_order)
    return {d: data[run.start : run.stop] for d, run in runs.items()}


def in_turns(packets, span, weights):
    cuts = [list(xs) for _, xs in groupby(span, lambda x: (x + packets[0].phase) // 25)]
    cells = [packet.body[xs[0] : xs[-1] + 1] for packet in packets for xs in cuts]
    queues = {}
    for size, total in Counter(map(len, cells)).items():
        counts = {d: len(run) for d, run in share(total, weights).items()}
        most = max(counts.values())
        queues[size] = iter(sorted((j * most // c, d) for d, c in counts.items() for j in range(c)))
    strings = dict.fromkeys(range(len(weights)), b"")
    for cell in cells:
        strings[next(queues[len(cell)])[1]] += cell
    return strings


UEP = ChannelCode("uep", (Fraction(4, 5), Fraction(4, 7), Fraction(2, 3)))


@pytest.mark.parametrize(
    ("budget", "options"),
    [
        (20_000, {"uneven": True}),
        (20_000, {"loss": None, "descriptions": 10, "uneven": True}),
        (20_000, {"loss": None, "paths": 2}),
        (120_000, {"loss": LossRange(0, 0.6), "paths": 3, "packet_size": 200}),
        (6000, {"loss": None, "code": ChannelCode("crc"), "descriptions": 4}),
        (6000, {"loss": None, "code": UEP, "descriptions": 4, "uneven": True}),
        (6000, {"code": ChannelCode("headers"), "descriptions": 1}),
    ],
)
def test_packets_are_as_the_format_page_says(budget, options):
    gof, datagrams = send(budget, **options)
    packets = [parse(payload_of(datagram)) for datagram in datagrams]
    first = packets[0]
    assert [packet.index for packet in packets] == list(range(first.total))
    for part, weights in enumerate(first.weights):
        strings = [b""] * len(weights)
        for column, k in enumerate(first.ks, part * len(first.ks)):
            if span := range(*first.edges[column : column + 2]):
                runs = first.phase is None
                more = (
                    in_runs(packets, k, span, weights) if runs else in_turns(packets, span, weights)
                )
                strings = [string + more[d] for d, string in enumerate(strings)]
        for string, sent in zip(strings, gof.descriptions, strict=True):
            assert string and (sent.data, sent.tolerant)[part].startswith(string)


def test_a_record_is_as_the_format_page_says():
    file, info = io.BytesIO(), stream_info(4, split_bits=True)
    gof = random_gof(info, 90_000, uneven=True)
    MdsWriter(file, info).write(gof, 60_000, last=False)
    record = file.getvalue()
    offset = size = int.from_bytes(record[5:7])
    for is_copy, header in enumerate((record[:size], record[-size:])):
        assert header[:5] == b"\x89MDS\x01" and zlib.crc32(header[:-4]).to_bytes(4) == header[-4:]
        bits = Bits(header[7:])
        assert (bits.u(1), bits.u(26), bits.g(8)) == (is_copy, 60_000, 0)
    count, parts = gof_fields(bits)
    rows = []
    for _ in range(bits.u(4) + 1):
        descriptions, least, width = bits.g(3) + 1, bits.g(8), bits.u(5)
        rows.append([least + bits.u(width) for _ in range(descriptions)])
    strings = [[b"", b""] for _ in range(count)]
    for layer in range(0, len(rows), parts):
        for d in spread(count):
            for part in range(parts):
                piece = record[offset : offset + rows[layer + part][d] + 2]
                assert crc_hqx(piece, 0xFFFF) == 0
                strings[d][part] += piece[:-2]
                offset += len(piece)
    assert len(rows) > parts and not any(record[offset:-size])
    for (data, tolerant), sent in zip(strings, gof.descriptions, strict=True):
        assert sent.data.startswith(data) and sent.tolerant.startswith(tolerant)
