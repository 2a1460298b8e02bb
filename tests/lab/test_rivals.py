import pytest

from mdstream.lab.rivals.delivery import RIVALS, Allowance, Block, Srt, fitting_fec
from mdstream.lab.rivals.paths import ONE_PATH, Paths, has_way_back, spreads
from mdstream.lab.rivals.simulation import RivalSimulation, Tuning, tunings
from mdstream.link.profile import Profile, load_link
from mdstream.options import Rate, Settings
from tests.videos import mean_psnr, scene

VIDEO, FRAMES = scene(352, 240)
RATE = Rate(bpp=0.7)
ALLOWANCE = Allowance(16, 30.0)


def simulation(rival):
    return RivalSimulation(FRAMES, VIDEO, Settings(RATE), rival, Tuning(60))


def share_delivered(rival, link, allowance=ALLOWANCE, packets=800):
    block = Block([1000] * packets, 0.0, packets / 200, 1500 * packets)
    return sum(RIVALS[rival].carry(block, Paths([link], 1), allowance)) / packets


@pytest.mark.parametrize("rival", RIVALS)
def test_each_rival_gets_our_wire_rate_and_gives_every_frame_in_order(rival):
    clean = simulation(rival).run(Profile(), 1)
    assert 0.9 < clean.wire_bytes / RATE.bytes_for(VIDEO, 16) <= 1
    assert mean_psnr(clean.frames, FRAMES) > 28


def test_loss_harms_bare_x264_and_not_x264_with_enough_parity():
    def harm_db(rival):
        runs = (simulation(rival).run(Profile().with_loss(loss, 4), 1) for loss in (0, 0.3))
        clean, lossy = (mean_psnr(each.frames, FRAMES) for each in runs)
        return clean - lossy

    assert harm_db("x264") > 3
    assert harm_db("x264-67%") == 0


def test_8_of_12_is_interleaved_so_that_it_outlasts_a_long_burst(tmp_path):
    (path := tmp_path / "burst.toml").write_text(
        'version = 1\n[[phase]]\nduration = "1s"\n[[phase]]\nduration = "1s"\n'
        'netem = "loss 100%"\n[[phase]]\n'
    )
    assert share_delivered("x264", load_link(path)) == pytest.approx(0.75, abs=0.01)
    assert share_delivered("x264-8of12", load_link(path)) == 1


def test_srt_resends_only_while_there_is_time_and_a_way_back():
    link = load_link(netem="loss 20% delay 50ms")
    one_way = load_link(netem="loss 20% delay 50ms", reverse_netem="loss 100%")
    assert share_delivered("x264-srt", link) == 1
    assert share_delivered("x264-srt", link, Allowance(1, 30.0)) == pytest.approx(0.8, abs=0.04)
    assert share_delivered("x264-srt", one_way) == pytest.approx(0.8, abs=0.04)
    assert (has_way_back([link]), has_way_back([one_way])) == (True, False)


def test_srt_pays_for_its_resends_out_of_the_same_rate():
    assert RIVALS["x264-srt"].source_share(
        [load_link(netem="loss 30%")], ONE_PATH, ALLOWANCE
    ) == pytest.approx(0.7, abs=0.03)


def test_a_rival_has_b_frames_only_where_our_delay_leaves_room():
    assert [Allowance(gof, 30.0).lookahead for gof in (2, 4, 8, 16)] == [0, 0, 5, 10]


def test_srt_resends_a_block_that_one_burst_took_whole():
    path, allowance = Paths([load_link(netem="delay 20ms loss 50%")], 1), Allowance(1, 30, 2.0)
    came = [Srt().carry(Block([100], n / 30, 1 / 30, 0), path, allowance) for n in range(40)]
    assert came[5:] == [[True]] * 35


@pytest.mark.parametrize("rival", ["x264", "x264-50%", "x264-srt"])
def test_within_a_latency_a_packet_that_takes_longer_is_lost(rival):
    within = Allowance(1, 30, 0.15, transit_s=0.14)
    shares = [share_delivered(rival, load_link(netem=f"delay {ms}ms"), within) for ms in (140, 160)]
    assert shares == [1, 0]


def test_parity_helps_only_if_it_comes_before_the_blocks_first_frame_is_due():
    within = Allowance(1, 30, 0.4, transit_s=0.02)
    links = (load_link(netem=f"delay {ms}ms loss 10%") for ms in (20, 200))
    shares = [share_delivered("x264-33%", each, within) for each in links]
    assert within.block_frames == 11 and shares == pytest.approx([1, 0.9], abs=0.03)


def test_one_burst_does_not_take_all_of_a_packets_few_resends():
    path, within = (
        Paths([load_link(netem="delay 20ms").with_loss(0.2, 4)], 1),
        Allowance(1, 30, 0.4),
    )
    came = [Srt().carry(Block([100] * 4, n / 30, 1 / 30, 0), path, within) for n in range(1500)]
    assert sum(not all(each) for each in came) <= 3


def test_a_rival_may_use_one_path_or_both_in_turn_or_both_at_once():
    def delivered(spread):
        path = Paths([load_link(netem="loss 100%"), Profile()], 1, spread)
        came = RIVALS["x264"].carry(Block([100] * 10, 0.0, 1.0, 0), path, ALLOWANCE)
        return sum(came), path.total("sent")

    assert list(map(delivered, spreads(2))) == [(0, 10), (10, 10), (5, 10), (10, 20)]


def test_beside_predicted_frames_a_rival_is_also_tried_at_rates_that_fit_the_link():
    def rates(rival, latency_s):
        settings, link = Settings(Rate(2e6), latency_s=latency_s), load_link("policed-sim")
        return [each.rate for each in tunings(rival, VIDEO, settings, [link])]

    assert (rates("x264-srt", None), rates("x264-srt", 0.4)) == ([None], [Rate(9e5), Rate(5e5)])
    assert rates("x264-33%", 0.4)[:3] == [None, Rate(9e5), Rate(5e5)]


def test_the_demos_rival_gets_more_parity_for_more_loss():
    within, links = Allowance(1, 30, 0.4), [Profile().with_loss(e, 4) for e in (0, 0.2, 0.5)]
    none, some, more = (fitting_fec([each], ONE_PATH, within, 150).parity for each in links)
    assert none == 0 and 0.2 < some < more
