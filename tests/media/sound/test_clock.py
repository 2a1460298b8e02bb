import random

import numpy as np
import pytest

from mdstream.media.sound.clock import SoundClock
from mdstream.media.sound.opus import DELAY_SAMPLES
from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Chunk, silence
from mdstream.media.sources.capture_clock import CaptureClock
from tests.beeps import VIDEO, beep, beep_of_frame, flash, onsets_s


def played(timing, seconds, sound_of, lead_of=lambda _: 0, jitter_s=0.0):
    """The blocks, as a decoder would give them, of a stream at 25 frames/s."""
    clock, blocks, randomness = (
        SoundClock(25, timing, 0.3),
        [silence(DELAY_SAMPLES)],
        random.Random(1),
    )
    for number in range(25 * seconds):
        now_s = 100 + number / 25
        clock.place(number, lead_of(number), now_s + randomness.uniform(0, jitter_s), now_s)
        for chunk in sound_of(number):
            clock.push(chunk, now_s + randomness.uniform(0, jitter_s))
        while (block := clock.take(now_s)) is not None:
            blocks.append(block)
    return np.vstack(blocks)


def own(shift):
    """A source's own sound, which is read `shift` frames ahead of the picture."""
    return lambda n: [
        Chunk(beep_of_frame(each), each / 25)
        for each in range(max(n + shift, 0) * (n > 0), n + shift + 1)
    ]


def test_stored_sound_passes_sample_for_sample():
    samples = played("source", 2, own(4))
    assert np.array_equal(samples[: 1920 * 45], np.vstack([beep_of_frame(n) for n in range(45)]))


@pytest.mark.parametrize("drift", [-0.003, 0.003])
def test_a_microphone_that_drifts_as_far_as_in_an_hour_keeps_in_step_without_a_break(drift):
    def heard(number):
        first, end = (round(n * 1920 * (1 + drift)) for n in (number - 1, number))
        samples = beep(np.arange(first, end) / SAMPLE_RATE_HZ / (1 + drift))
        return [Chunk(samples[:, None].repeat(2, axis=1), 0.0)]

    samples = played("arrival", 60, heard, jitter_s=0.01)
    assert onsets_s(samples) == pytest.approx(0.4 + np.arange(60), abs=0.025)
    assert np.diff(onsets_s(samples)) == pytest.approx(1, abs=0.006)


def test_sound_follows_a_backlog_of_frames_that_is_dropped():
    samples = played("source", 4, own(20), lead_of=lambda n: 10 * (n >= 45))
    assert onsets_s(samples)[:4] == pytest.approx([0.4, 1.4, 2.0, 3.0], abs=0.003)


def test_sound_that_is_muxed_a_little_late_is_waited_for(caplog):
    samples = played("source", 6, own(-3))
    assert onsets_s(samples) == pytest.approx(0.4 + np.arange(6), abs=0.003) and not caplog.text


def test_sound_that_is_always_too_late_is_played_late_and_says_so(caplog):
    assert onsets_s(played("source", 8, own(-12)))[-1] % 1 == pytest.approx(0.64, abs=0.03)
    assert caplog.text.count("too late for this --latency") == 1


def test_a_source_that_stalls_again_and_again_does_not_pass_for_late_sound(caplog):
    def is_stalled(number):
        return 10 <= number % 50 < 30

    def heard(number):
        backlog = range(number - 20 * (number % 50 == 30), number + 1)
        return [] if is_stalled(number) else [own(0)(each)[0] for each in backlog]

    samples = played(
        "source", 6, heard, lead_of=lambda n: None if is_stalled(n) or n % 50 == 30 else 0
    )
    assert onsets_s(samples)[-1] == pytest.approx(5.4, abs=0.003) and not caplog.text


def test_a_slow_pictures_first_sound_is_waited_for():
    clock = SoundClock(2, "source", 0.3)
    clock.place(0, 0, 5.0, 5.0)
    assert clock.take(5.05) is None


def test_sound_that_has_ended_is_silence_and_never_comes_round_again():
    samples = played("stream", 14, lambda n: own(1)(n) * (n < 25))
    assert len(samples) > 13.8 * SAMPLE_RATE_HZ and len(onsets_s(samples)) == 1


def test_sound_waits_for_frames_that_are_late_and_ends_soon_after_the_last():
    clock = SoundClock(25, "stream", 0.3)
    clock.push(Chunk(silence(3 * SAMPLE_RATE_HZ), 0.0), 0.0)
    assert clock.take(9.0) is None and not clock.has_room(9.0)
    clock.place(0, 0, 9.0, 9.0)
    assert sum(clock.take(99.0) is not None for _ in range(50)) == 4 and not clock.finished
    clock.end(0.09)
    assert sum(clock.take(99.0) is not None for _ in range(50)) == 3 and clock.finished


def test_the_capture_clock_says_which_of_the_sources_frames_it_shows():
    clock = CaptureClock(VIDEO, "live")
    clock.push(flash(0), 0.0)
    assert len(clock.take(0.2)) == 4 and clock.source_lead is None
    clock.push(flash(1), 0.2)
    assert len(clock.take(0.2)) == 1 and clock.source_lead == -3


def test_a_source_may_run_two_seconds_ahead_of_its_frames_and_a_pipe_five_ahead_of_time():
    stored, piped = SoundClock(30, "stream", 0.1), SoundClock(30, "arrival", 0.1)
    for clock, seconds in ((stored, 1.9), (piped, 6.1)):
        clock.push(Chunk(np.zeros((round(48_000 * seconds), 2), np.int16), 0.0), 100.0)
    assert stored.has_room(100.0) and not piped.has_room(101.08) and piped.has_room(101.1)
    stored.push(Chunk(np.zeros((9600, 2), np.int16), 1.9), 100.0)
    assert not stored.has_room(100.0)
