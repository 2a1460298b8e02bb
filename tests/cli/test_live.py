import json
import resource
import shutil
import signal
import socket
import subprocess

import pytest

from mdstream.cli import main
from mdstream.media.sources.source import read_clip
from mdstream.storage.logs.lines import read_log
from tests.programs import TIMEOUT_S, port_of, running, wait_for
from tests.videos import same_frames

SCENE = ("scene", "--size", "192x128", "--gof", "8", "--bpp", "1")


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial")
    outputs = (
        "-o",
        folder / "out.y4m",
        "--stats",
        folder / "received.jsonl",
        "--idle-timeout",
        1.5,
    )
    with running("receive", "127.0.0.1:0", *outputs) as receiver:
        port = port_of(receiver)
        faults = ("--netem", "loss 10%", "--seed", 1, "--pcap", folder / "link.pcap")
        with running("link", "127.0.0.1:0", f"127.0.0.1:{port}", *faults) as link:
            options = ("--frames", 44, "--protect", "none", "--stats", folder / "sent.jsonl")
            with running("send", *SCENE, f"127.0.0.1:{port_of(link)}", *options) as sender:
                assert sender.wait(TIMEOUT_S) == receiver.wait(TIMEOUT_S) == 0
            link.terminate()
            assert link.wait(TIMEOUT_S) == 0
    return folder, port


def test_every_frame_comes_out_and_root_recovery_runs(trial):
    folder, _ = trial
    rows = read_log(folder / "received.jsonl").rows
    assert len(read_clip(folder / "out.y4m")[1]) == 44
    assert (
        sum(row["packets_lost"] for row in rows) > 0 < sum(row["roots_recovered"] for row in rows)
    )
    assert [row["gof"] for row in read_log(folder / "sent.jsonl").rows] == list(range(6))


def test_the_capture_replays_to_the_same_video(trial):
    folder, _ = trial
    assert main(["decode", str(folder / "link.pcap"), str(folder / "again.y4m")]) == 0
    assert same_frames(read_clip(folder / "again.y4m")[1], read_clip(folder / "out.y4m")[1])


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_reads_the_capture_as_rtp_with_nothing_malformed(trial):
    folder, port = trial
    command = [
        "tshark",
        "-n",
        "-r",
        folder / "link.pcap",
        "-d",
        f"udp.port=={port},rtp",
        "-T",
        "fields",
    ]
    command += [
        "-o",
        "udp.check_checksum:true",
        "-e",
        "frame.protocols",
        "-e",
        "_ws.expert.message",
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert {line.rsplit(":", 1)[1] for line in lines} == {"rtp\t", "rtcp\t"}


@pytest.mark.parametrize("name", ["link.pcap", "received.jsonl"])
def test_a_trial_becomes_a_report_and_a_profile_that_the_lab_replays(trial, name, capsys, tmp_path):
    page, profile = tmp_path / "trial.html", tmp_path / "field.toml"
    assert (
        main(["inspect", str(trial[0] / name), "-o", str(page), "--to-profile", str(profile)]) == 0
    )
    assert "44 in 6 GOFs" in capsys.readouterr().out
    charts = ("Picture data decoded", "Delay of each frame", "Delivered", "Loss", "Root recovery")
    assert all(f">{each}</text>" in page.read_text() for each in charts)
    assert main(["simulate", *SCENE, "--frames", "120", "--profile", str(profile), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert 0.02 < figures["packets_lost"] / figures["packets_sent"] < 0.25


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_recordings_and_logs_are_whole_after_a_signal(tmp_path, how):
    video, log = tmp_path / "out.mkv", tmp_path / "log.jsonl"
    with (
        running("receive", "127.0.0.1:0", "-o", video, "--stats", log) as receiver,
        running("send", *SCENE, f"127.0.0.1:{port_of(receiver)}", "--loop") as sender,
    ):
        wait_for(receiver, "Receiving stream")
        for process in (sender, receiver):
            process.send_signal(how)
            assert process.wait(TIMEOUT_S) == 0
    assert len(read_clip(video)[1]) == sum(row["frames"] for row in read_log(log).rows) >= 8


def test_a_full_disk_is_one_error_and_the_recording_still_plays(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    with (
        running("receive", "127.0.0.1:0", "-o", tmp_path / "out.y4m", preexec_fn=limit) as receiver,
        running("send", *SCENE, f"127.0.0.1:{port_of(receiver)}", "--loop"),
    ):
        assert wait_for(receiver, "error: cannot write")
        assert receiver.wait(TIMEOUT_S) != 0
    assert len(read_clip(tmp_path / "out.y4m")[1]) == 10


def test_a_link_carries_a_datagram_beside_a_stream_of_other_traffic():
    shared = ("--netem", "rate 200kbit bfifo latency 5s", "--traffic", "stream ahead 1s")
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.bind(("127.0.0.1", 0))
        end.settimeout(TIMEOUT_S)
        with running("link", "127.0.0.1:0", f"127.0.0.1:{end.getsockname()[1]}", *shared) as link:
            end.sendto(b"hello", ("127.0.0.1", int(port_of(link))))
            assert end.recv(99) == b"hello"
