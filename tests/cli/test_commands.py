import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from mdstream.cli import COMMANDS, main
from mdstream.media.sources.source import read_clip
from tests.videos import mean_psnr

SCENE = ["scene", "--size", "96x64", "--frames", "40"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["encode", *SCENE, "clip.mds", "--bpp", "2"]) == 0


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_and_the_manual_has_its_options(name, capsys):
    assert main([name, "--help"]) == 0
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text()
    options = {
        word
        for line in capsys.readouterr().out.splitlines()
        if line.startswith("  -")
        for word in line.split()[:2]
    }
    assert {word for word in options if word.startswith("--") and word not in manual} == set()


def test_the_list_of_commands_imports_nothing_heavy():
    code = "import sys, mdstream.cli as c; c.main(['--help']); sys.exit('numpy' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode
        == 0
    )


def test_the_file_s_size_is_the_rate_and_losses_soften_it():
    assert Path("clip.mds").stat().st_size == 96 * 64 * 40 // 4
    for name, options in (("whole", []), ("lossy", ["--lose", "2,4"]), ("lower", ["--bpp", "0.5"])):
        assert main(["decode", "clip.mds", f"{name}.y4m", *options]) == 0
    whole = read_clip("whole.y4m")[1]
    assert all(
        20 < mean_psnr(read_clip(f"{name}.y4m")[1], whole) < 45 for name in ("lossy", "lower")
    )


def test_a_truncated_file_gives_what_it_can_and_says_what_it_lost(capsys):
    Path("cut.mds").write_bytes(Path("clip.mds").read_bytes()[:35_000])
    assert main(["decode", "cut.mds", "out.y4m"]) == 0
    assert "Warning" in capsys.readouterr().err
    assert len(read_clip("out.y4m")[1]) == 32


def test_video_goes_through_pipes():
    mdstream = f"{sys.executable} -m mdstream"
    command = f"{mdstream} decode clip.mds - | {mdstream} encode - - | {mdstream} decode - out.y4m"
    subprocess.run(command, shell=True, check=True, capture_output=True)
    assert len(read_clip("out.y4m")[1]) == 40


def test_simulate_prints_one_json_object(capsys):
    assert main(["simulate", *SCENE, "--netem", "loss 30%", "--runs", "2", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert {"psnr_y", "wire_bytes", "packets_sent"} <= figures.keys()
    assert figures["frames"] == 40 > figures["packets_lost"] > 0


def test_a_closed_port_never_stops_the_sender_and_a_port_in_use_is_named(capsys):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert main(["receive", address]) == 2
    assert "already in use" in capsys.readouterr().err
    assert main(["send", "scene", address, "--size", "96x64", "--frames", "8", "--gof", "2"]) == 0
    assert "Sent 8 frames" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("encode absent.mp4 clip.mds", "absent.mp4"),
        ("encode scene clip.mds --gof 3", "--gof"),
        ("encode scene clip.mds --size 5000x3000", "5000x3000"),
        ("encode scene clip.mds --bpp 0.00001", "raise the rate"),
        ("encode scene clip.mds --bpp 1 --bitrate 1M", "not both"),
        ("encode scene clip.mds --wavelet nope", "nope"),
        ("encode clip.mds clip.mds", "overwrite"),
        ("decode clip.mds out.y4m --lose 17", "--lose 17"),
        ("encode scene clip.mds --block-size 11x9", "--coder escot"),
        ("decode clip.mds out.y4m --port 5004", "for a capture"),
        ("decode clip.mds out.gif", "must end in"),
        ("simulate scene --protect 30-10%", "--protect"),
        ("simulate scene --channel-code rcpc:3/4", "3/4"),
        ("simulate scene --profile wifi", "busy-wifi"),
        ("simulate scene --packet-size 100", "--packet-size"),
        ("send scene nowhere", "not an address"),
        ("inspect clip.mds --report", "trial log"),
        ("compare scene --peers vp9", "vp9"),
        ("reproduce smith scene", "zhu"),
        ("keygen clip.mds", "clip.mds"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it_and_harms_no_file(line, cause, capsys):
    before = Path("clip.mds").read_bytes()
    capsys.readouterr()
    assert main(line.split()) != 0
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert Path("clip.mds").read_bytes() == before
