import pytest

from mdstream.errors import StreamError
from mdstream.storage.logs.lines import header_line, read_log, row_line
from tests.session.field import Heard, sent


def log_text():
    return header_line("receiver", 0.0) + "".join(row_line(row, 1.0) for row in Heard(sent(3)).rows)


def test_a_log_cut_short_gives_its_whole_rows(tmp_path):
    (path := tmp_path / "trial.jsonl").write_text(log_text()[:-30])
    assert [row["gof"] for row in read_log(path).rows] == [0, 1]


@pytest.mark.parametrize("wrong", ['"many"', "NaN", "1e999", "[1]", "null"])
def test_a_row_with_a_wrong_value_is_skipped(tmp_path, wrong):
    lines = log_text().splitlines()
    lines[2] = lines[2].rstrip("}") + f', "rate_bps": {wrong}}}'
    (path := tmp_path / "trial.jsonl").write_text("\n".join(lines))
    assert [row["gof"] for row in read_log(path).rows] == [0, 2]


def test_a_later_version_is_refused(tmp_path):
    (path := tmp_path / "trial.jsonl").write_text(
        log_text().replace('"version": 2', '"version": 3')
    )
    with pytest.raises(StreamError, match="version 3"):
        read_log(path)
