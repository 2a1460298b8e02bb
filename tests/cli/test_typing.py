"""What people type and save."""

import gzip
import json
from fractions import Fraction

import pytest

from mdstream.cli import main
from mdstream.errors import UsageError
from mdstream.link.netem import parse_netem
from mdstream.options import Coding, LossRange, Protection, Settings
from mdstream.transport.address import Address, parse_address
from mdstream.units import parse_size
from mdstream.video import VideoFormat
from tests.golden.test_golden import VERSIONS

SCENE = ("simulate", "scene", "--size", "64x48", "--bpp", "4", "--gof", "16", "--no-motion")
GOLDEN = VERSIONS[0]


@pytest.mark.parametrize(
    "text",
    [
        "tc qdisc add dev eth0 root netem loss 5% delay 40ms",
        "$ sudo tc qdisc change dev wlan0 parent 1:1 handle 10: netem \\\n loss 5% delay 40ms",
        "qdisc netem 8001: root refcnt 2 limit 1000 delay 40ms loss 5%",
        "netem loss 5% delay 40ms",
        "8001: root refcnt 2 delay 40ms loss 5%",
        "tc qdisc del dev eth0 root; dev eth0 root netem loss 5% delay 40ms",
    ],
)
def test_a_pasted_tc_line_means_its_netem_part(text):
    assert parse_netem(text) == parse_netem("loss 5% delay 40ms")


def test_sizes_have_names():
    assert [parse_size(each) for each in ("720p", "CIF")] == [(1280, 720), (352, 288)]


def test_a_percent_sign_may_be_left_out_unless_the_number_could_be_a_fraction():
    assert Protection().against("20").loss == LossRange(0.2, 0.2)
    assert Protection().against("5-20").loss == LossRange(0.05, 0.2)
    with pytest.raises(UsageError, match=r"20% or 0\.2%"):
        Protection().against("0.2")


@pytest.mark.parametrize(
    ("text", "listen", "host"),
    [
        ("udp://h:5004", False, "h"),
        ("RTP://[::1]:5004/", False, "::1"),
        ("udp://@:5004", True, ""),
        ("5004", False, "127.0.0.1"),
        ("5004", True, ""),
    ],
)
def test_an_address_may_be_a_url_or_a_bare_port(text, listen, host):
    assert parse_address(text, listen) == Address(host, 5004)


def test_loss_is_short_for_netems(capsys):
    def figures(*link):
        assert main([*SCENE, "--frames", "64", "--json", *link]) == 0
        return json.loads(capsys.readouterr().out)

    assert figures("--loss", "10%") == figures("--netem", "loss 10%") != figures()
    assert figures("--loss", "20", "--burst", "4") == figures("--netem", "loss gemodel 6.25 25")


@pytest.mark.parametrize(
    ("fps", "gof"), [("1/5", 1), (2, 1), (5, 2), (15, 8), (24, 16), (60, 16), (120, 32)]
)
def test_a_default_gof_lasts_about_half_a_second_and_a_given_one_stays(fps, gof):
    video = VideoFormat(64, 48, Fraction(fps))
    assert Settings().for_stream(video).coding.gof == gof
    assert Settings(coding=Coding(gof=16)).for_stream(video).coding.gof == 16


def test_an_output_that_replaces_a_file_says_so(tmp_path, capsys):
    outputs = ["-o", str(tmp_path / "a.y4m"), "--stats", str(tmp_path / "a.jsonl")]
    for count in (0, 2):
        assert main([*SCENE, "--frames", "4", *outputs]) == 0
        assert capsys.readouterr().err.count("Replacing") == count


def test_simulate_says_when_it_adds_a_channel_code(capsys):
    assert main([*SCENE, "--frames", "16", "--coder", "escot", "--snr", "12"]) == 0
    assert "--channel-code headers" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_inspect_reads_a_log_in_any_encoding_and_counts_its_malformed_rows(
    encoding, tmp_path, capsys
):
    text = (GOLDEN / "trial.jsonl").read_text()
    (path := tmp_path / "log").write_bytes(
        (text + "oops\n" + text + "{}").replace("\n", "\r\n").encode(encoding)
    )
    assert main(["inspect", str(path)]) == 0
    said = capsys.readouterr().out
    assert "96 in 6 GOFs" in said
    assert "2 malformed rows" in said


def test_a_gzipped_capture_is_read_up_to_where_it_is_cut(tmp_path, capsys):
    (path := tmp_path / "a.pcap.gz").write_bytes(
        gzip.compress((GOLDEN / "plain.pcap").read_bytes())[:-400]
    )
    assert main(["inspect", str(path)]) == 0
    assert "16 in 1 GOFs" in capsys.readouterr().out


@pytest.mark.parametrize(
    "typed",
    [
        Settings(coding=Coding(gof=16)),
        Settings(coding=Coding(descriptions=16)),
        Settings(protection=Protection().against("0-20%")),
        Settings.preset("balanced"),
    ],
)
def test_a_default_that_is_typed_makes_settings_unequal_since_they_then_behave_differently(typed):
    assert typed != Settings() == Settings(coding=Coding()) != "settings"
    assert len({typed, Settings(), Settings(), Settings(latency_s=0.4)}) == 3
