from itertools import pairwise
from statistics import fmean

import pytest

from mdstream.lab.papers.clean_headers import CleanHeaderTrial
from mdstream.lab.papers.findings import Clip
from mdstream.lab.simulate import Simulation
from mdstream.link.profile import Profile, load_link
from mdstream.options import Coding, Decoding, Protection, Rate, Settings
from tests.codec.round_trip import Coded
from tests.videos import scene

VIDEO, FRAMES = scene(128, 96)
PLAIN = Decoding("none", list_size=1)


def trial(**options):
    return CleanHeaderTrial(
        Clip("scene", VIDEO, FRAMES),
        Coding(descriptions=1, coder="escot", **options),
        Rate(bpp=0.5),
    )


@pytest.mark.parametrize("motion", [True, False])
@pytest.mark.parametrize("block_size", [(22, 18), (11, 9)])
def test_it_is_embedded_and_close_to_spiht(motion, block_size):
    coded = Coded(
        VIDEO, FRAMES, coder="escot", motion=motion, block_size=block_size, descriptions=4
    )
    qualities = [coded.psnr(share=share) for share in (0.05, 0.2, 0.5, 1)]
    assert all(later > earlier + 1 for earlier, later in pairwise(qualities))
    assert qualities[-1] > Coded(VIDEO, FRAMES, motion=motion, descriptions=4).psnr() - 1


def test_root_recovery_and_concealment_work():
    coded = Coded(VIDEO, FRAMES, coder="escot")
    unaided = coded.psnr({2}, conceal="none", recover_roots=False)
    assert coded.psnr({2}, conceal="none") > unaided + 1
    assert coded.psnr({2}, recover_roots=False) > unaided + 1


def test_erasure_layers_protect_it():
    def streamed(protect):
        settings = Settings(Rate(bpp=2), Coding(coder="escot"), Protection().against(protect))
        return Simulation(FRAMES, VIDEO, settings, 1).run(Profile().with_loss(0.15, 2), 1).psnr_y

    assert streamed("0-20%") > streamed("none") + 2


@pytest.mark.parametrize("exact_lengths", [False, True])
def test_the_syntax_test_passes_clean_blocks_and_catches_damage_which_the_list_mends(exact_lengths):
    noisy = trial(exact_lengths=exact_lengths)
    assert noisy.block_shares(noisy.sent, 1).tolist() == [0, 0, 1]
    streams = list(noisy.received(10.5, 10))
    (wrong, caught, _), (still_wrong, _, _) = (
        sum(noisy.block_shares(each, m) for each in streams) for m in (1, 10)
    )
    assert 0.87 * wrong < caught <= wrong
    assert still_wrong < wrong / 3


def test_a_block_with_no_valid_candidate_is_cut_back():
    noisy = trial()
    streams = list(noisy.received(9, 10))
    used, cut_back = (
        fmean(fmean(noisy.decode(s, how)[0]) for s in streams)
        for how in (PLAIN, Decoding(list_size=1))
    )
    assert cut_back > used


def test_simulate_hands_soft_values_to_the_joint_decoder():
    simulation = Simulation(
        FRAMES, VIDEO, Settings(Rate(bpp=1), Coding(coder="escot"), Protection(None)), 1
    )
    plain, joint = (
        fmean(simulation.run(load_link(snr_db=10.5), seed, how).psnr_y for seed in range(5))
        for how in (PLAIN, Decoding(list_size=10))
    )
    assert joint > plain + 2
