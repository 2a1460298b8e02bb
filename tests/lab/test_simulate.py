from itertools import pairwise
from statistics import fmean

import pytest

from mdstream.lab.simulate import Simulation
from mdstream.link.profile import Profile, load_link
from mdstream.options import ChannelCode, Coding, Protection, Rate, Settings
from tests.videos import scene

VIDEO, FRAMES = scene(192, 128, 16, gray=True)
RATE = Rate(bpp=1.0)


def simulation(protect="0-20%", code="none", repeats=2, coding=Coding(), rate=RATE):  # noqa: B008
    protection = Protection(channel_code=ChannelCode.parse(code)).against(protect)
    return Simulation(FRAMES * repeats, VIDEO, Settings(rate, coding, protection), threads=1)


def mean_psnr(simulated, link, seeds=3):
    return fmean(simulated.run(link, seed).psnr_y for seed in range(seeds))


def lossy(percent):
    return Profile().with_loss(percent / 100, 4)


def test_a_seed_repeats_a_run_and_the_rate_counts_everything():
    first, again = (simulation().run(lossy(30), 5) for _ in range(2))
    assert first.summary() == again.summary()
    assert 0.98 < first.wire_bytes / RATE.bytes_for(VIDEO, 32) <= 1
    assert first.packets_lost > 0


def test_every_frame_comes_out_even_if_nothing_arrives():
    result = simulation().run(lossy(100))
    assert result.frames == result.frozen_frames == 32


def test_the_picture_softens_without_a_cliff():
    wide = simulation("0-80%")
    qualities = [mean_psnr(wide, lossy(percent)) for percent in (0, 20, 40, 60, 80)]
    assert all(-0.1 < better - worse < 8 for better, worse in pairwise(qualities))
    assert qualities[-1] > wide.run(lossy(100)).psnr_y + 5


def test_protection_pays_within_its_range_and_costs_little_past_it():
    protected, plain = simulation(), simulation("none")
    assert mean_psnr(protected, lossy(15)) > mean_psnr(plain, lossy(15)) + 3
    assert mean_psnr(protected, lossy(60)) > mean_psnr(plain, lossy(60)) - 2
    assert sum(row.roots_recovered for row in plain.run(lossy(15)).receiver_rows) > 0


@pytest.mark.parametrize("protect", ["0-20%", "none"])
def test_either_path_alone_gives_a_softer_picture_whatever_the_delays(protect):
    two, near, far = simulation(protect, repeats=4), Profile(), load_link(netem="delay 900ms")
    both = two.run([near, far])
    alone = [two.run(paths) for paths in ([near, lossy(100)], [lossy(100), far])]
    assert not any(each.frozen_frames for each in (both, *alone))
    assert all(20 < each.psnr_y < fmean(both.frame_psnr_y[-16:]) for each in alone)


@pytest.mark.parametrize(
    ("code", "ber"), [("crc", 2e-4), ("rcpc:2/3", 0.01), ("uep:4/5,4/7,2/3", 0.01)]
)
def test_channel_codes_carry_a_picture_through_bit_errors(code, ber):
    link = load_link(ber=ber)
    assert simulation("none", code).run(link).psnr_y > simulation("none").run(link).psnr_y + 3


def test_soft_values_help_and_channel_codes_combine_with_erasure_layers():
    coded = simulation("0-20%", "rcpc:2/3")
    clean = coded.run().psnr_y
    assert coded.run(load_link(netem="loss 5%", snr_db=4.2)).psnr_y > clean - 1
    assert coded.run(load_link(netem="loss 5%", ber=0.052)).psnr_y < clean - 3


def following(tmp_path, phases, repeats):
    text = "".join(f'[[phase]]\nduration = "{seconds}s"\n{line}\n' for seconds, line in phases)
    (path := tmp_path / "steps.toml").write_text(f'version = 1\nnetem = "delay 20ms"\n{text}')
    auto = simulation("auto", repeats=repeats, coding=Coding(16, 4, motion=False))
    return auto.run(load_link(path))


def test_auto_follows_the_loss_and_returns_to_the_default_without_reports(tmp_path):
    phases = [(4, ""), (5, 'forward.netem = "loss 45%"'), (5, 'reverse.netem = "loss 100%"')]
    rows = following(tmp_path, phases, 26).sender_rows
    assert rows[6].protect[1] < 0.1
    assert 0.25 < rows[16].protect[0] < rows[16].protect[1] < 0.6
    assert rows[-1].protect == (0, 0.2)


def test_auto_cuts_the_rate_when_a_queue_builds_and_climbs_back(tmp_path):
    phases = [
        (seconds, f'forward.netem = "rate {kbit}kbit"')
        for seconds, kbit in ((3, 800), (7, 400), (20, 800))
    ]
    result = following(tmp_path, phases, 40)
    delays_s = [row.delay_s for row in result.receiver_rows]
    assert max(delays_s) > delays_s[3] + 0.15 > delays_s[12] + 0.1
    rows = result.sender_rows
    assert rows[14].rate_bps < 400_000
    assert max(row.queue_s for row in rows[12:18]) < 0.1
    assert rows[-2].rate_bps > 650_000
