import csv
import json
from pathlib import Path

import pytest

from mdstream.cli import main
from mdstream.lab import sweep_runner
from mdstream.lab.peers import PEERS, PeerSimulation
from mdstream.lab.sweep_report import margin
from mdstream.link.profile import Profile
from mdstream.media.sink import open_sink
from mdstream.options import Rate, Settings
from tests.videos import mean_psnr, scene

NAME = "<b>$a$.y4m"
SWEEP = [
    "compare",
    NAME,
    "--loss",
    "0,30",
    "--runs",
    "2",
    "--peers",
    "x264-8of12",
    "--variant",
    "--protect none",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    video, frames = scene(192, 128)
    with open_sink(NAME, video) as sink:
        for frame in frames:
            sink.write(frame)


def in_this_process(monkeypatch, done, stop_after=None):
    def run(tasks):
        for task in tasks[:stop_after]:
            done.append(task[0])
            yield sweep_runner._keyed(task)
        if stop_after:
            raise KeyboardInterrupt

    monkeypatch.setattr(sweep_runner, "_locally", run)


def test_a_sweep_writes_every_run_and_a_page_in_which_names_stay_text():
    assert main([*SWEEP, "--bpp", "0.5,1"]) == 0
    rows = list(csv.DictReader(Path("compare.csv").read_text().splitlines()))
    assert len(rows) == 3 * 2 * 2 * 2
    clean = {
        row["system"]: float(row["psnr_y"])
        for row in rows
        if row["packets_lost"] == "0" and row["bpp"] == "1.0"
    }
    assert clean["mdstream --protect none"] > clean["mdstream"] + 0.5
    page = Path("compare.html").read_text()
    assert "<b>" not in page
    assert all(
        title in page
        for title in ("SSIM", "worst 5%", "Frozen", "each frame", "Against rate", "<img")
    )


def test_an_interrupted_sweep_resumes(monkeypatch):
    done = []
    in_this_process(monkeypatch, done, stop_after=2)
    assert main([*SWEEP, "-o", "runs.json"]) != 0
    in_this_process(monkeypatch, done)
    assert main([*SWEEP, "-o", "runs.json"]) == 0
    assert len(done) == len(set(done)) == 6
    assert len(json.loads(Path("runs.json").read_text())) == 12


def test_a_dask_cluster_gives_the_same_results(monkeypatch):
    distributed = pytest.importorskip("distributed")
    in_this_process(monkeypatch, [])
    assert main([*SWEEP, "-o", "here.csv"]) == 0
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        assert main([*SWEEP, "-o", "there.csv", "--scheduler", cluster.scheduler_address]) == 0
    assert Path("here.csv").read_text() == Path("there.csv").read_text()


def test_the_confidence_interval_is_student_s():
    assert margin([1, 2, 3]) == pytest.approx(4.30 / 3**0.5)


@pytest.mark.parametrize("peer", PEERS)
def test_each_peer_gets_our_wire_rate_and_gives_every_frame(peer):
    video, frames = scene(352, 240)
    simulation = PeerSimulation(frames, video, Settings(Rate(bpp=0.7)), peer)
    clean, lossy = (simulation.run(Profile().with_loss(loss, 4), 1) for loss in (0, 0.3))
    assert 0.9 < clean.wire_bytes / Rate(bpp=0.7).bytes_for(video, 16) <= 1
    gap = mean_psnr(clean.frames, frames) - mean_psnr(lossy.frames, frames)
    assert gap == 0 if PEERS[peer].parity >= 0.5 else gap >= 0
    assert gap > 3 or PEERS[peer].parity
