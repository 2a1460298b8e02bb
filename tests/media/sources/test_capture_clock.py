import math
import random
from collections import deque
from fractions import Fraction

import numpy as np
import pytest

from mdstream.media.sources import capture_clock
from mdstream.media.sources.capture_clock import CaptureClock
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


def pushed(clock, count, now_s=0.0):
    """Pushes up to so many frames at once, and says how many there was room for."""
    for number in range(count):
        if not clock.has_room:
            return number
        clock.push((np.array(number),), now_s)
    return count


@pytest.mark.parametrize(
    ("pace", "video", "count"),
    [
        ("stored", VIDEO, 4),
        ("unknown", VIDEO, 30 * FPS),
        ("unknown", VideoFormat(2048, 2048, gray=True), 64),
    ],
)
def test_a_pipe_is_read_30_s_or_256_mb_ahead_and_if_that_fills_it_is_a_file(pace, video, count):
    clock = CaptureClock(video, pace)
    assert pushed(clock, 1000) == count
    assert len(clock.take((count - 1.5) / video.fps)) == count - 1
    assert (pushed(clock, 1000, 30.0), clock.is_live) == (3, False)


def test_a_file_of_large_frames_is_read_only_two_ahead():
    clock = CaptureClock(VideoFormat(1280, 720), "stored")
    assert pushed(clock, 1000) == len(clock.take(1.0)) == pushed(clock, 1000, 1.0) == 2


def test_a_live_frame_may_go_one_frame_early_and_keeps_its_time_of_arrival():
    clock = CaptureClock(VIDEO, "live")
    pushed(clock, 3, 5.0)
    assert clock.is_live
    assert [at_s for _, at_s in clock.take(5.01)] == [5, 5]
    assert clock.next_s() == pytest.approx(5 + 1 / FPS)


def test_a_stored_frame_is_captured_as_it_is_taken_or_within_the_head_start():
    clock = CaptureClock(VIDEO, "stored", head_start_s=2 / FPS)
    pushed(clock, 4, 5.0)
    assert [at_s for _, at_s in clock.take(5.0)] == pytest.approx([5 - 2 / FPS, 5 - 1 / FPS, 5])
    assert [at_s for _, at_s in clock.take(6.0)] == [6]
    assert clock.next_s() == math.inf


@pytest.mark.parametrize(("pace", "patience_s"), [("live", 0.05), ("unknown", 0.5)])
def test_a_missing_frame_is_waited_for_longer_if_the_source_may_be_a_file(pace, patience_s):
    clock = CaptureClock(VIDEO, pace)
    assert clock.next_s() == math.inf
    pushed(clock, 1, 5.0)
    ((frame, _),) = clock.take(5.0)
    assert clock.next_s() == pytest.approx(5 + 1.5 / FPS + patience_s)
    assert [each for each, _ in clock.take(clock.next_s())] == [frame]
    clock.end()
    assert clock.next_s() == math.inf


@pytest.mark.parametrize("filled", [0, 1, 3])
def test_a_sources_own_repeats_are_dropped_only_for_places_already_filled(filled):
    clock, frame = CaptureClock(VIDEO, "live"), VIDEO.gray_frame()
    clock.push(frame, 0.0)
    now_s = (filled + 0.6) / FPS + 0.05
    assert len(clock.take(now_s)) == 1 + filled
    for _ in range(5):
        clock.push(frame, now_s)
    clock.end()
    assert len(clock.take(9.0)) == 5 - filled


def test_places_that_were_filled_are_forgotten_once_the_source_keeps_up():
    numbers = [*range(200), 199, 199, *range(202, 210)]
    placed = stream(
        [(max(n + 48.5, 100) if n >= 50 else n) / FPS for n in range(210)], "live", numbers
    )
    assert numbers_of(placed)[-11:] == numbers[-11:]
    assert placed[-10][0] == pytest.approx(248.5 / FPS)


def test_a_camera_that_stops_running_fast_has_no_more_frames_dropped():
    ready_s = [n / 50 for n in range(400)] + [8 + n / FPS for n in range(200)]
    assert numbers_of(stream(ready_s))[-100:] == list(range(500, 600))


def test_a_camera_is_thinned_only_after_three_steady_seconds():
    ready_s = np.cumsum([1 / (50 if 100 < n <= 210 else FPS) for n in range(400)]).tolist()
    assert numbers_of(stream(ready_s))[:200] == list(range(200))


@pytest.mark.parametrize(("pace", "is_kept"), [("unknown", True), ("live", False)])
def test_a_source_that_runs_unevenly_fast_is_a_file_unless_known_to_be_live(pace, is_kept):
    chance = random.Random(3)
    ready_s = np.cumsum([chance.expovariate(2 * FPS) for _ in range(400)]).tolist()
    assert (numbers_of(stream(ready_s, pace)) == list(range(400))) == is_kept


def test_an_uneven_pipe_shows_itself_to_be_live_by_two_seconds_in_real_time():
    clock, chance, live = CaptureClock(VIDEO, "unknown"), random.Random(4), []
    for number in range(60):
        now_s = (number + chance.uniform(0, 0.9)) / FPS
        clock.push((np.array(number),), now_s)
        clock.take(now_s)
        live.append(clock.is_live)
    assert 2 * FPS <= live.index(True) <= 2 * FPS + 3
