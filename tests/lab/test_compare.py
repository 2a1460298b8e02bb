import csv
import json
from pathlib import Path

import pytest

from mdstream.cli import main
from mdstream.lab import sweep_runner
from mdstream.lab.sweep_report import margin
from mdstream.lab.sweep_table import COLUMNS, read_sweep_table, write_sweep_table
from mdstream.link.profile import load_link
from mdstream.media.outputs.sink import open_sink
from tests.videos import scene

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
    assert len(rows) == 3 * 2 * 2 * 2 and tuple(rows[0]) == COLUMNS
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


def test_latencies_sweep_predicted_frames_over_paths_and_a_late_frame_is_frozen(
    monkeypatch, capsys
):
    in_this_process(monkeypatch, [])
    words = ["compare", NAME, "--size", "96x56", "--bpp", "2", "--runs", "1", "--peers", "x264-srt"]
    paths = ["--netem", "delay 30ms", "--path", "--netem 'delay 35ms'"]
    assert main([*words, *paths, "--latency", "10ms,600ms"]) == 0
    records = read_sweep_table(Path("compare.csv"))[0]
    psnrs = {(each["system"], each["latency_ms"]): each["psnr_y"] for each in records}
    for system in ("mdstream", "x264-srt"):
        assert psnrs[system, 10] < 18 < 25 < psnrs[system, 600]
    assert records[0]["link"] == "custom + custom" and "within 600 ms" in capsys.readouterr().out
    assert "Against latency" in Path("compare.html").read_text()
    assert main([*words, "--latency", "100ms", "--coder", "escot"]) == 2


def test_a_rival_is_scored_at_its_best_use_of_the_paths(monkeypatch):
    in_this_process(monkeypatch, [])
    words = ["compare", NAME, "--size", "96x56", "--bpp", "2", "--runs", "1", "--peers", "x264"]
    assert main([*words, "--path", "--loss 100%", "--path", ""]) == 0
    rival = read_sweep_table(Path("compare.csv"))[0][-1]
    assert rival["system"] == "x264" and rival["psnr_y"] > 30


def test_points_that_differ_only_in_their_trace_are_not_taken_for_one():
    for name, text in (("a", "10"), ("b", "20")):
        Path(name).write_text(text)
    assert repr(load_link(trace="a")) != repr(load_link(trace="b"))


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


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", " =x"])
def test_a_name_that_a_spreadsheet_would_run_stays_text_and_reads_back(name):
    record = dict.fromkeys(COLUMNS, -1) | {"clip": name, "system": name, "link": "clean"}
    write_sweep_table([record], path := Path("runs.csv"))
    (row,) = csv.DictReader(path.read_text().splitlines())
    assert (row["clip"], row["system"], row["seed"]) == ("'" + name, "'" + name, "-1")
    assert read_sweep_table(path)[0][0]["clip"] == name


@pytest.mark.parametrize(
    ("encoding", "comma", "point"),
    [("utf-8-sig", ",", "."), ("utf-16", "\t", "."), ("cp1252", ";", ",")],
)
def test_inspect_reads_a_table_that_a_spreadsheet_saved(encoding, comma, point, capsys):
    lines = [
        "clip,system,bpp,link,loss_percent,psnr_y",
        "a,ours,0.5,clean,10,30.5",
        "",
        "a,ours,0.5,clean,10,31.0",
        "a,ours,oops",
    ]
    text = "\r\n".join(lines).replace(",", comma).replace(".", point)
    Path("saved.csv").write_bytes(text.encode(encoding))
    assert main(["inspect", "saved.csv"]) == 0
    said = capsys.readouterr().out
    assert "30.75" in said
    assert "1 malformed row" in said
