import json

import pytest

from mdstream.cli import main


def tables(capsys, *arguments):
    assert main(["reproduce", *map(str, arguments), "--json"]) == 0
    return [table["rows"] for table in json.loads(capsys.readouterr().out)["clips"][0]["tables"]]


def test_football_is_at_or_above_every_cell_of_zhu_s_tables(clip, capsys):
    (rows,) = tables(capsys, "zhu", clip("football_sif.y4m"))
    assert all(row[2] >= row[3] for row in rows)
    assert all(row[2] - row[6] >= 0.8 for row in rows if row[1] == "2")


@pytest.mark.parametrize(("paper", "row_count"), [("zhu", 8), ("zhang", 8), ("cho", 4)])
def test_each_experiment_runs_on_any_clip(paper, row_count, capsys):
    rows = tables(capsys, paper, "scene", "--frames", 1, "--runs", 1)[0]
    assert len(rows) == row_count
    assert all(10 < cell < 70 for row in rows for cell in row if isinstance(cell, float))
