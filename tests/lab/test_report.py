"""The page of a run says what happened in it."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

import pytest

from mdstream.cli import main
from mdstream.lab.report import logged
from mdstream.lab.report.link_panels import LinkPanels
from mdstream.lab.report.recorder import Recorder
from mdstream.lab.simulate import Simulation
from mdstream.link.profile import load_link
from mdstream.options import Coding, Protection, Rate, Settings
from mdstream.storage.logs.lines import header_line, row_line
from tests.beeps import write_clip
from tests.videos import scene

VIDEO, FRAMES = scene(96, 64)
PREDICTED = Settings(Rate(300e3), latency_s=0.3)


def recorded(*links, settings=PREDICTED):
    recorder = Recorder(VIDEO, settings.protection.key)
    simulation = Simulation((FRAMES * 6)[:90], VIDEO, settings, 1)
    result = simulation.run(links, 1, None, recorder.take, recorder.watch)
    panels = LinkPanels(recorder.paths, 3, 300e3).panels(result.sender_rows)
    return result, recorder, {each.title: each for each in panels}


def mean(curve):
    return fmean(each for each in curve.y if not math.isnan(each))


def test_what_is_sent_is_split_as_the_sender_counted_it_and_its_losses_are_named():
    link = load_link(netem="delay 20ms loss 15% rate 2mbit -28")
    keyed = replace(PREDICTED, protection=Protection(key=bytes(32)))
    result, recorder, panels = recorded(link, settings=keyed)
    kinds = [next(iter(each.shares)) for each in recorder.paths[0].forward]
    assert kinds.count("resends") == sum(row.packets_resent for row in result.sender_rows) > 10
    assert kinds.count("parity") == sum(row.parity_packets for row in result.sender_rows)
    sent, delivered = (sum(map(mean, panels[e].stacked.values())) for e in ("Sent", "Delivered"))
    assert sent == pytest.approx(result.wire_bytes / 125 / 3, rel=0.06)
    assert delivered == pytest.approx(0.85 * sent, rel=0.08)
    assert mean(panels["Loss"].stacked["by the link"]) == pytest.approx(15, abs=4)
    assert mean(panels["Sent"].limits["capacity"]) == 2000


def test_a_gofs_parity_is_told_from_its_picture():
    def parity_share(protect):
        settings = Settings(Rate(600e3), Coding(gof=16), Protection().against(protect))
        sent = recorded(load_link(), settings=settings)[2]["Sent"].stacked
        return mean(sent["parity"]) / (mean(sent["parity"]) + mean(sent["picture"]))

    assert parity_share("none") == 0 and 0.4 < parity_share("40%") < 0.8


def test_each_path_shows_its_capacity_its_queue_and_its_share(tmp_path):
    (trace := tmp_path / "cell.trace").write_text("100\n")
    slow, dead = load_link(netem="delay 20ms", trace=trace), load_link(netem="loss 100%")
    panels = recorded(slow, dead)[2]
    capacities = [mean(each) for each in panels["Sent on each path"].limits.values()]
    assert capacities == pytest.approx([120, 0], abs=5)
    assert mean(panels["Queue"].lines["path 1"]) > 30
    assert mean(panels["Each path's share"].stacked["path 1"]) > 70


def test_the_worst_moments_are_the_worst_and_are_apart():
    result, recorder, _ = recorded(load_link(netem="delay 20ms loss gemodel 5% 10%"))
    numbers, psnrs_db = [e.number for e in recorder.worst_moments()], result.frame_psnr_y
    assert psnrs_db.index(min(psnrs_db)) in numbers and len(numbers) > 1
    assert all(b - a >= 15 for a, b in pairwise(numbers))


def test_the_page_names_the_cause_and_changes_no_figure(tmp_path, capsys):
    write_clip(clip := tmp_path / "<b>.mkv")
    words = ["simulate", str(clip), "--bitrate", "400k", "--latency", "200ms", "--json"]
    words += ["--netem", "delay 90ms police rate 100kbit burst 4k", "--traffic", "udp rate 20kbit"]
    assert main(words) == main([*words, "--report", str(tmp_path / "run.html")]) == 0
    plain, reported = capsys.readouterr().out.splitlines()
    page = (tmp_path / "run.html").read_text()
    assert plain == reported and "<b>" not in page and page.count("<svg") == 1 and "<img" in page
    assert re.search(r"\d%\) by the policer", page) and re.search(r"\d% sound", page)
    assert "Resends are of little use in 200 ms" in page and "Other traffic took" in page


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """Of one trial, between hosts whose clocks are an hour apart."""
    folder, result = (
        tmp_path_factory.mktemp("logs"),
        recorded(load_link(netem="delay 20ms loss 15%"))[0],
    )
    for role, rows, unix_s in (
        ("sender", result.sender_rows, 0),
        ("receiver", result.receiver_rows, 3600),
    ):
        lines = (row_line(row, unix_s + row.time_s) for row in rows)
        (folder / f"{role}.jsonl").write_text(header_line(role, unix_s) + "".join(lines))
    return str(folder / "sender.jsonl"), str(folder / "receiver.jsonl")


def test_a_trials_logs_are_drawn_on_one_time_axis(logs, monkeypatch):
    drawn, chart = [], logged.chart
    monkeypatch.setattr(logged, "chart", lambda *given: drawn.append(given) or chart(*given))
    assert main(["inspect", logs[1], "--report", "--with", logs[0]]) == 0
    assert main(["inspect", logs[0], "--report"]) == 0
    (both, end_s), (alone, _) = drawn
    panels = {each.title: each for each in both}
    assert end_s == pytest.approx(3, abs=0.4) and {e.title for e in alone} < panels.keys()
    assert sum(map(mean, panels["Sent"].stacked.values())) == pytest.approx(300, rel=0.1)
    assert mean(panels["Loss"].stacked["missing"]) == pytest.approx(15, abs=6)
    assert mean(panels["Delay of each frame"].dots["shown"]) == pytest.approx(300, abs=10)


def test_the_other_log_must_be_of_the_other_end(logs, capsys):
    assert main(["inspect", logs[0], "--report", "--with", logs[0]]) == 2
    assert "same end" in capsys.readouterr().err
