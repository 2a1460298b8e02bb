import heapq
import itertools
from fractions import Fraction

import numpy as np
import pytest

from mdstream._kernels import viterbi
from mdstream.options import CODE_RATES
from mdstream.protection.convolutional import (
    coded_bits,
    decode_block,
    decode_blocks,
    encode_blocks,
    sent_places,
)
from mdstream.protection.crc import with_crc16

GENERATORS = (0o133, 0o171, 0o145)


def outputs(state, bit):
    """The newest input is the top bit of the register."""
    return [((bit << 6 | state) & each).bit_count() & 1 for each in GENERATORS]


def reference_encode(data):
    state, coded = 0, []
    for bit in [*np.unpackbits(np.frombuffer(with_crc16(data), np.uint8)).tolist(), *[0] * 6]:
        coded += outputs(state, bit)
        state = bit << 5 | state >> 1
    return coded


def reference_list(soft, size):
    """The likeliest paths, by keeping that many at every state."""
    paths = {0: [(0, 0)]}
    for values in soft.reshape(-1, 3).tolist():
        extended = {}
        for (state, kept), bit in itertools.product(paths.items(), (0, 1)):
            gain = sum(v * (1 - 2 * o) for v, o in zip(values, outputs(state, bit), strict=True))
            extended.setdefault(bit << 5 | state >> 1, []).extend(
                (metric + gain, bits << 1 | bit) for metric, bits in kept
            )
        paths = {state: heapq.nlargest(size, each) for state, each in extended.items()}
    return [(bits >> 6).to_bytes(27) for _, bits in paths[0]]


def blocks(count, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (count, 25), np.uint8)


def noisy(bits, deviation, seed=1):
    noise = np.random.default_rng(seed).normal(0, deviation, bits.shape)
    return np.clip(np.rint(32 * (1 - 2.0 * bits + noise)), -127, 127).astype(np.int8)


def test_the_kernel_encodes_as_the_reference_does():
    for data, bits in zip(blocks(5), viterbi.encode(blocks(5)), strict=True):
        assert bits.tolist() == reference_encode(data.tobytes())


def test_each_rate_sends_all_that_the_higher_ones_do():
    for higher, lower in itertools.pairwise(CODE_RATES):
        assert set(sent_places(higher)) < set(sent_places(lower))
    assert all(abs(coded_bits(rate) - 222 / rate) < 2 for rate in CODE_RATES)


@pytest.mark.parametrize(
    ("rate", "distance"), list(zip(CODE_RATES, (3, 4, 6, 7, 10, 10, 11, 14), strict=True))
)
def test_free_distances(rate, distance):
    sent = set(sent_places(rate)[sent_places(rate) < 24])

    def step(weight, phase, state, bit):
        weight += sum(o for i, o in enumerate(outputs(state, bit)) if 3 * phase + i in sent)
        return weight, (phase + 1) % 8, bit << 5 | state >> 1

    queue, seen = sorted(step(0, phase, 0, 1) for phase in range(8)), set()
    while (nearest := heapq.heappop(queue))[2]:
        if nearest[1:] not in seen:
            seen.add(nearest[1:])
            for bit in (0, 1):
                heapq.heappush(queue, step(*nearest, bit))
    assert nearest[0] == distance


@pytest.mark.parametrize("rate", CODE_RATES)
def test_one_flipped_bit_is_corrected_at_any_rate(rate):
    data = blocks(coded_bits(rate))
    soft = 1 - 2 * (encode_blocks(data, rate) ^ np.eye(len(data), dtype=np.uint8)).astype(np.int8)
    decoded, passed = decode_blocks(soft, rate, 1)
    assert passed.all()
    assert (decoded == data).all()


def test_paths_are_tried_in_order_of_likelihood():
    data = blocks(60)
    soft = noisy(viterbi.encode(data), 1.15)
    ranks = viterbi.decode(soft, 6)[1]
    later = np.flatnonzero(ranks > 1)[:3]
    assert len(later) == 3
    for block in later:
        listed = reference_list(soft[block], 6)
        assert listed.index(with_crc16(data[block].tobytes())) + 1 == ranks[block]


def test_a_list_and_soft_values_each_save_blocks():
    rate, data = Fraction(2, 3), blocks(300)
    soft = noisy(encode_blocks(data, rate), 0.62)
    hard_one, hard_list, soft_list = (
        (decode_blocks(values, rate, size)[1] > 0).mean()
        for values, size in ((np.sign(soft), 1), (np.sign(soft), 100), (soft, 100))
    )
    assert hard_one + 0.1 < hard_list < soft_list - 0.03


def test_noise_fails_alike_with_and_without_vectors(use_vectors):
    soft = np.random.default_rng(2).integers(-128, 128, (30, 666), np.int8)
    data, ranks = viterbi.decode(soft, 20)
    use_vectors(False)
    assert not ranks.any()
    assert (viterbi.decode(soft, 20)[0] == data).all()


@pytest.mark.parametrize("rate", [Fraction(8, 9), Fraction(1, 3)])
def test_one_block_decodes_as_it_does_among_others_and_tells_its_paths(rate):
    soft = noisy(encode_blocks(blocks(60), rate), 0.5 if rate > 0.5 else 1.2)
    data, ranks = decode_blocks(soft, rate, 9)
    assert {0, 1} < set(ranks.tolist())
    for values, wanted, rank in zip(soft, data, ranks, strict=True):
        found = decode_block(np.append(values, values), sent_places(rate), 9)
        assert found == ((wanted.tobytes(), rank) if rank else (None, 9))
    assert decode_block(soft[0, :-1], sent_places(rate), 9) == (None, 0)
