import numpy as np
import pytest

from mdstream.protection import ldpca


def source(length, flip, seed=0):
    """Bits, and each one's chance of being 1 given a copy with that share flipped."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, length, np.uint8)
    return bits, np.where(bits ^ (rng.random(length) < flip), 1 - flip, flip).astype(np.float32)


def test_the_whole_syndrome_gives_the_bits_back_whatever_is_believed():
    for length in [*range(40), 1001]:
        bits, chances = source(length, 0.01, length)
        assert (ldpca.decode(ldpca.encode(bits), 1 - chances) == bits).all()


@pytest.mark.parametrize("flip", [0.01, 0.05, 0.11])
def test_a_prefix_near_the_entropy_decodes_and_one_below_it_never_gives_wrong_bits(flip):
    bits, chances = source(8000, flip)
    entropy_bytes = -1000 * (flip * np.log2(flip) + (1 - flip) * np.log2(1 - flip))
    whole, needed = ldpca.encode(bits), ldpca.bytes_needed(bits, chances)
    assert (ldpca.decode(whole[:needed], chances) == bits).all()
    assert needed < 1.4 * entropy_bytes + 70
    assert all(
        ldpca.decode(whole[: int(share * entropy_bytes)], chances) is None
        for share in (0, 0.05, 0.8)
    )
