import math
import random
from collections import deque
from fractions import Fraction

import numpy as np
import pytest

from mdstream.session.sending import capture_clock
from mdstream.session.sending.capture_clock import CaptureClock
from mdstream.video import VideoFormat

FPS = 25
VIDEO = VideoFormat(8, 8, Fraction(FPS), gray=True)


def stream(ready_s, pace="unknown", numbers=None, head_start_s=0.0):
    """For each place, when it was filled and with which frame. Frame n is ready at ready_s[n]."""
    clock, placed, now_s = CaptureClock(VIDEO, pace, head_start_s), [], 0.0
    frames = {n: (np.array(n),) for n in numbers or range(len(ready_s))}
    waiting = deque(zip(ready_s, numbers or frames, strict=True))
    while not clock.finished:
        arrives_s = waiting[0][0] if waiting and clock.has_room else math.inf
        now_s = max(now_s, min(arrives_s, clock.next_s()))
        if arrives_s <= now_s:
            clock.push(frames[waiting.popleft()[1]], now_s)
            if not waiting:
                clock.end()
        placed += [(now_s, int(frame[0])) for frame, _ in clock.take(now_s)]
    return placed


def numbers_of(placed):
    return [number for _, number in placed]


def delays_s(placed, ready_s, since_s):
    return [at_s - ready_s[number] for at_s, number in placed if at_s >= since_s]


def keeps_true_time(placed):
    return all(abs(at_s - placed[0][0] - n / FPS) < 0.6 for n, (at_s, _) in enumerate(placed))


@pytest.mark.parametrize("pace", ["stored", "unknown"])
@pytest.mark.parametrize("speed", [1000, 7, 1.5])
def test_a_file_is_paced_and_whole_however_fast_it_is_decoded(pace, speed):
    chance = random.Random(1)
    ready_s = np.cumsum([chance.expovariate(FPS * speed) for _ in range(1500)]).tolist()
    placed = stream(ready_s, pace)
    assert numbers_of(placed) == list(range(1500))
    assert placed[-1][0] - placed[0][0] == pytest.approx(1499 / FPS, abs=0.001)


def test_a_stored_source_that_is_late_gets_no_repeats():
    assert numbers_of(stream([0, 0, 5, 5], "stored")) == [0, 1, 2, 3]


def test_a_head_start_gives_the_first_frames_at_once():
    placed = stream([0.0] * 8, "stored", head_start_s=3 / FPS)
    assert [at_s * FPS for at_s, _ in placed] == pytest.approx([0, 0, 0, 0, 1, 2, 3, 4])


@pytest.mark.parametrize("pace", ["live", "unknown"])
def test_a_steady_camera_loses_nothing_and_does_not_wait(pace):
    chance = random.Random(2)
    ready_s = [n / FPS + chance.uniform(0, 0.02) for n in range(500)]
    placed = stream(ready_s, pace)
    assert numbers_of(placed) == list(range(500))
    assert max(delays_s(placed, ready_s, 3)) == 0


@pytest.mark.parametrize("pace", ["live", "unknown"])
@pytest.mark.parametrize("backlog_s", [0.2, 4, 20])
def test_a_backlog_is_dropped_within_three_seconds(pace, backlog_s):
    captured_s = [n / FPS - backlog_s for n in range(800)]
    placed = stream([max(each, 0) for each in captured_s], pace)
    assert max(delays_s(placed, captured_s, 3.1)) < 0.02
    assert keeps_true_time(placed)


@pytest.mark.parametrize("true_fps", [10, 15, 24, 30, 50, 60])
def test_a_camera_at_another_rate_than_it_declares_plays_evenly_in_true_time(true_fps):
    ready_s = [n / true_fps for n in range(30 * true_fps)]
    placed = stream(ready_s)
    assert keeps_true_time(placed)
    assert max(delays_s(placed, ready_s, 8)) < 0.15
    assert np.diff(numbers_of(placed)[8 * FPS :]).max() == math.ceil(true_fps / FPS)


def test_a_pause_is_filled_as_it_passes_and_is_reported_once(caplog):
    ready_s = [n / FPS + 10 * (n >= 100) for n in range(200)]
    placed = stream(ready_s)
    assert keeps_true_time(placed)
    assert sorted(set(numbers_of(placed))) == list(range(200))
    assert numbers_of(placed).count(99) == pytest.approx(10 * FPS, abs=2)
    assert caplog.text.count("no frame for 3 s") == 1


def test_a_pause_that_the_source_also_fills_is_filled_once():
    numbers = [*range(100), *[99] * 75, *range(175, 300)]
    placed = stream([max(n, 175 * (n >= 100)) / FPS for n in range(300)], "live", numbers)
    assert max(delays_s(placed, [n / FPS for n in range(300)], 7.2)) < 0.1


@pytest.mark.parametrize("short_memory", [False, True])
def test_frames_that_a_stall_held_up_do_not_stay_as_delay(short_memory, monkeypatch):
    if short_memory:
        monkeypatch.setattr(capture_clock, "_MAX_READ_AHEAD_BYTES", 20 * VIDEO.pixels)
    captured_s = [n / FPS for n in range(500)]
    placed = stream([9 if 5 < each < 9 else each for each in captured_s])
    assert max(delays_s(placed, captured_s, 12)) < 0.1


def test_a_source_that_comes_in_segments_keeps_every_frame():
    placed = stream([n // 100 * 4 + n % 100 / 2000 for n in range(1500)])
    assert numbers_of(placed) == list(range(1500))


def test_a_small_backlog_that_bridges_regular_gaps_is_kept():
    placed = stream([max(n, n // 50 * 50 + 5 * (n >= 50)) / FPS for n in range(1000)], "live")
    assert set(np.diff(numbers_of(placed)[100:])) == {1}


def test_a_source_known_to_be_live_is_never_held_back():
    clock = CaptureClock(VIDEO, "live")
    for number in range(5000):
        clock.push((np.array(number),), 0.0)
    assert clock.has_room
    assert int(clock.take(0.0)[0][0][0]) > 4000


def test_a_stop_gives_up_the_frames_that_were_read_ahead():
    clock = CaptureClock(VIDEO, "unknown")
    clock.push(VIDEO.gray_frame(), 0.0)
    clock.end(at_once=True)
    assert clock.finished
    assert clock.take(9.0) == []
