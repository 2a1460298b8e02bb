import json

import pytest

from mdstream.cli import main
from mdstream.media.outputs.sink import open_sink
from tests.videos import scene


def tables(capsys, *arguments):
    assert main(["reproduce", *map(str, arguments), "--json"]) == 0
    return [table["rows"] for table in json.loads(capsys.readouterr().out)["clips"][0]["tables"]]


def test_football_is_at_or_above_every_cell_of_zhu_s_tables(clip, capsys):
    (rows,) = tables(capsys, "zhu", clip("football_sif.y4m"))
    assert all(row[2] >= row[3] for row in rows)
    assert all(row[2] - row[6] >= 0.8 for row in rows if row[1] == "2")


@pytest.mark.parametrize(("paper", "figures"), [("abid", 3), ("wang", 1)])
def test_the_figures_are_drawn(paper, figures, capsys, tmp_path):
    assert tables(capsys, paper, clip_in(tmp_path), "--runs", 1, "--figures", tmp_path)
    assert len(list(tmp_path.glob(f"{paper}-*.png"))) == figures


def clip_in(folder):
    video, frames = scene(48, 32, 5)
    with open_sink(folder / "clip.y4m", video) as sink:
        for frame in frames:
            sink.write(frame)
    return folder / "clip.y4m"


@pytest.mark.parametrize(("paper", "row_count"), [("zhu", 8), ("zhang", 8), ("cho", 4)])
def test_each_experiment_runs_on_any_clip(paper, row_count, capsys):
    rows = tables(capsys, paper, "scene", "--frames", 1, "--runs", 1)[0]
    assert len(rows) == row_count
    assert all(10 < cell < 70 for row in rows for cell in row if isinstance(cell, float))
