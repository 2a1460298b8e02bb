"""Runs of a simulation share their GOFs, and give what runs that share nothing would."""

from unittest import mock

from mdstream.codec.encoder import GofEncoder
from mdstream.lab.simulate import Simulation
from mdstream.link.profile import load_link
from mdstream.options import Coding, Rate, Settings
from tests.videos import scene

VIDEO, FRAMES = scene(64, 48)
SETTINGS = Settings(Rate(3e5), Coding(gof=4, descriptions=2))
WIDE, NARROW = (load_link(netem=f"delay 20ms {each}") for each in ("loss 5%", "rate 100kbit"))


def simulation(reuse):
    return Simulation(FRAMES * 4, VIDEO, SETTINGS, 1, reuse=reuse)


def test_a_link_that_lowers_the_rate_neither_gets_nor_leaves_the_wrong_gofs():
    shared, links = simulation(True), (WIDE, NARROW, WIDE)
    results = [shared.run(each) for each in links]
    assert results[1].wire_bytes < 0.8 * results[0].wire_bytes
    for link, result in zip(links, results, strict=True):
        assert result.frame_psnr_y == simulation(False).run(link).frame_psnr_y


def test_a_run_that_plans_as_the_last_did_encodes_nothing():
    shared = simulation(True)
    shared.run(WIDE, seed=1)
    with mock.patch.object(GofEncoder, "encode") as encode:
        assert shared.run(WIDE, seed=2).psnr_y > 30 and not encode.called
