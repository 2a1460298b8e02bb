import math
from unittest.mock import Mock

from mdstream.session.sending.encoder_queue import EncoderQueue
from mdstream.session.sending.source import Capture


def payload(steps=1, most_waiting=99, held_until_s=-math.inf):
    """Its coding takes so many steps, and notes when each one ends."""
    subject = Mock(ended_s=[])

    def work(left):
        def finish(now_s):
            subject.ended_s.append(now_s)
            return work(left - 1)

        return (lambda: finish) if left else None

    subject.encode.side_effect = lambda *_: work(steps)
    subject.hold_until_s.return_value = held_until_s
    subject.is_stale.side_effect = lambda capture, waiting, now_s: waiting > most_waiting
    return subject


def capture(number):
    return Capture(number, 2, False, 0.0)


def queue_of(*payloads, first=0):
    queue = EncoderQueue(30)
    for number, each in enumerate(payloads, first):
        queue.add(each, capture(number), ["a", "b"], 5.0)
    return queue


def test_an_empty_queue_has_no_job_and_has_taken_all_only_after_the_end():
    queue = queue_of()
    assert (queue.held_until_s, queue.is_coding, queue.has_taken_all()) == (math.inf, False, False)
    queue.has_ended = True
    assert queue.next_job(0.0) is None and queue.has_taken_all()


def test_jobs_run_one_at_a_time_and_all_steps_of_one_coding_come_before_the_next():
    queue = queue_of(first := payload(steps=2), second := payload())
    job = queue.next_job(1.0)
    first.encode.assert_called_once_with(capture(0), ["a", "b"], queue.has_taken_all, 1.0)
    assert job.frame_count == 2 and queue.next_job(1.0) is None
    job.run()(2.0)
    job = queue.next_job(2.0)
    assert job.frame_count == 0 and queue.is_coding and queue.next_job(2.0) is None
    job.run()(3.0)
    assert first.ended_s == [2, 3] and not queue.is_coding and not second.encode.called
    queue.has_ended = True
    assert not queue.has_taken_all() and queue.next_job(3.0) and queue.has_taken_all()


def test_frames_that_their_payload_passes_over_make_way_for_the_next_at_once():
    assert queue_of(payload(steps=0), second := payload()).next_job(0.0) and second.encode.called


def test_frames_wait_until_their_payload_lets_them_go():
    queue = queue_of(held := payload(held_until_s=2.0), payload())
    assert queue.next_job(1.9) is None and queue.held_until_s == 2
    held.hold_until_s.assert_called_once_with(capture(0), 1.9)
    assert queue.next_job(2.0) and queue.held_until_s == math.inf


def test_the_oldest_are_skipped_when_stale_but_never_the_only_one_nor_after_the_end():
    stale, other = payload(most_waiting=0), payload(most_waiting=2)
    queue = queue_of(stale)
    assert not stale.skip.called
    for number in range(1, 5):
        queue.has_ended = number == 4
        queue.add(other, capture(number), [], 6.0)
    stale.is_stale.assert_called_once_with(capture(0), 1, 6.0)
    stale.skip.assert_called_once_with(capture(0), 6.0)
    other.skip.assert_called_once_with(capture(1), 6.0)


def test_skipping_gets_one_warning_and_none_in_the_first_second(caplog):
    queue_of(*[payload(most_waiting=0)] * 32)
    assert not caplog.messages
    queue_of(*[payload(most_waiting=0)] * 9, first=31)
    assert caplog.messages == ["This host cannot keep up; skipping frames. Try a smaller --size."]
