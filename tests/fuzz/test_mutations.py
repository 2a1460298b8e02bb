"""A short, seeded run of every fuzz target. `make sanitize` repeats it under the sanitizers."""

import os
import random
from pathlib import Path
from unittest import mock

import pytest

from mdstream._kernels import spiht
from mdstream.codec.decoder import GofDecoder
from mdstream.codec.predictive.decoder import FrameDecoder
from tests.fuzz.catalogue import IN_PYTHON, TARGETS, findings, runner
from tests.fuzz.seeds import seeds

MUTANTS = 60


def mutated(data, rng):
    changed = bytearray(data)
    for _ in range(rng.choice((1, 2, 8))):
        # Headers come first, so early bytes get more than their share.
        at = int(len(changed) * rng.random() ** 2)
        changed[at : at + 1] = rng.choice((rng.randbytes(1), rng.randbytes(1), b"\xff", b"9", b""))
    return bytes(changed[: rng.choice((None, None, None, rng.randrange(len(data))))])


@pytest.mark.skipif("ASAN_OPTIONS" not in os.environ, reason="only under `make sanitize`")
def test_the_kernels_in_use_are_the_sanitized_ones():
    library = Path(spiht.__file__).read_bytes()
    assert b"__asan_report" in library and b"__ubsan_handle" in library


@pytest.mark.parametrize("name", IN_PYTHON)
def test_sound_input_is_taken_and_damaged_input_is_taken_or_refused(name, use_vectors):
    rng, run = random.Random(name), runner(name)
    assert all(map(run, seeds(name)))
    for number in range(MUTANTS):
        use_vectors(number % 2 == 0)
        run(mutated(rng.choice(seeds(name)), rng))


@pytest.mark.parametrize(
    "path",
    [path for name in IN_PYTHON for path in findings(name)],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_an_input_that_once_failed_is_taken_or_refused(path):
    runner(path.parent.name)(path.read_bytes())


@pytest.mark.parametrize(("name", "decodes"), [("packets", True), ("receiver", False)])
@pytest.mark.parametrize("decoder", [GofDecoder, FrameDecoder])
def test_datagrams_reach_the_codec_unless_the_target_leaves_it_out(name, decodes, decoder):
    with mock.patch.object(decoder, "decode", autospec=True, side_effect=decoder.decode) as decode:
        assert all(map(runner(name), seeds(name)))
    assert decode.called == decodes


def test_each_harness_is_a_target_and_each_target_has_code_to_reach():
    harnesses = Path(__file__).with_name("decoders").glob("*.c")
    assert {f"c_{each.stem}" for each in harnesses} == set(TARGETS) - set(IN_PYTHON)
    assert all(target.paths for target in TARGETS.values())
