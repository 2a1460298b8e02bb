import os
import threading
import time

import pytest

from mdstream.errors import UsageError
from mdstream.media.outputs.recording import Recording
from mdstream.receiver import output
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.transport import threads
from mdstream.video import VideoFormat

VIDEO = VideoFormat(8, 8)


def played(number):
    frame = VIDEO.gray_frame()
    frame[0][:] = number
    return PlayedFrame(frame, VIDEO, 1, number, frozen=False, certain=True)


@pytest.fixture
def stalled(monkeypatch):
    """The stills that were written, and the event that lets the writing start."""
    stills, flowing = [], threading.Event()
    monkeypatch.setattr(
        Recording, "write", lambda _, still: flowing.wait(10) and stills.append(still)
    )
    yield stills, flowing
    flowing.set()


def test_a_stuck_disk_neither_stalls_the_receiver_nor_bends_the_timing(stalled, monkeypatch):
    monkeypatch.setattr(output, "_MAX_BACKLOG_BYTES", 0)
    (stills, flowing), recording = stalled, output.Output("unused.y4m")
    for number in range(100):
        recording.add(played(number))
    flowing.set()
    recording.close()
    assert len(stills) < 10
    assert sum(still.count for still in stills) == 100


@pytest.mark.parametrize("is_ending", [False, True])
def test_a_player_that_stalled_skips_to_the_present_unless_the_stream_is_over(
    stalled, tmp_path, is_ending
):
    os.mkfifo(tmp_path / "player")
    (stills, flowing), now_s = stalled, [0.0]
    recording = output.Output(str(tmp_path / "player"), clock=lambda: now_s[0])
    for number in range(100):
        now_s[0] = number / 25
        recording.add(played(number), is_ending)
        while not number and recording._writer.backlog:  # It stalls on the first frame.
            time.sleep(0.01)
    flowing.set()
    recording._writer.close()
    numbers = [int(still.frame[0][0, 0]) for still in stills]
    assert numbers == list(range(100)) if is_ending else [n for n in numbers if n] == [98, 99]


def test_after_a_signal_a_stuck_output_is_given_up(stalled, monkeypatch, caplog):
    monkeypatch.setattr(output, "_HURRIED_S", 0.0)
    recording = output.Output("unused.y4m")
    recording.add(played(0))
    recording.is_hurried = True
    recording.close()
    assert "did not take the last frames" in caplog.text


@pytest.mark.parametrize("is_optional", [False, True])
def test_a_failed_recording_stops_the_receiver_only_if_nobody_watches(tmp_path, is_optional):
    recording = output.Output(str(tmp_path / "no" / "a.y4m"), is_optional)
    recording.add(played(0))
    recording._writer._thread.join(10)
    if is_optional:
        recording.add(played(1))
    with pytest.raises(UsageError, match="no folder"):
        recording.close() if is_optional else recording.add(played(1))


def test_a_background_writer_drops_what_it_has_no_room_for():
    flowing, written = threading.Event(), []
    writer = threads.BackgroundWriter(
        lambda n: flowing.wait(10) and written.append(n), most_waiting=3
    )
    for number in range(1, 50):
        writer.put(number)
    assert not writer.close(stuck_s=0.0)
    flowing.set()
    assert writer.close()
    assert 3 <= len(written) <= 4


def test_one_output_that_fails_ends_the_receiver_only_when_it_was_the_last(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    names = [str(tmp_path / name / "out.y4m") for name in "ab"]
    outputs = output.Outputs(names, 1 / 30, None, is_viewed=False)
    for number, name in enumerate("ab"):
        (tmp_path / name).rename(tmp_path / f"gone-{name}")
        outputs.add(played(2 * number), False, None)
        outputs._outputs[number]._writer._thread.join(10)
        while not number and not (tmp_path / "b" / "out-0001.y4m").exists():
            time.sleep(0.01)
    with pytest.raises(UsageError, match="no folder"):
        outputs.add(played(4), False, None)


def test_an_output_that_blocks_holds_up_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_HURRIED_S", 0.5)
    os.mkfifo(tmp_path / "unread")
    with output.Outputs(
        [str(tmp_path / "a.y4m"), str(tmp_path / "unread")], None, None, False
    ) as outputs:
        for number in range(9):
            outputs.add(played(number), False, None)
        outputs.hurry()
    assert (tmp_path / "a.y4m").read_bytes().count(b"FRAME") == 9
