from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.receiving.timeline import Timeline
from tests.session.fakes import FPS, SSRC, VIDEO


def recorded(timeline, name, certain=True, gap_s=0.0):
    """Plays a frame, for which its name stands in, and spells out what is to be written."""
    played = PlayedFrame(
        frame=name, video=VIDEO, ssrc=SSRC, number=0, frozen=False, certain=certain, gap_s=gap_s
    )
    stills = timeline.take(played)
    assert all(still.video == VIDEO and still.count for still in stills)
    return "".join(still.frame * still.count for still in stills)


def test_frames_that_were_surely_sent_are_written_at_once():
    timeline = Timeline()
    assert [recorded(timeline, name) for name in "abc"] == ["a", "b", "c"]


def test_frames_played_in_silence_are_written_only_if_the_stream_goes_on():
    timeline = Timeline()
    written = [recorded(timeline, name, certain=name != "?") for name in "a???bc"]
    assert written == ["a", "", "", "", "aaab", "c"]


def test_the_gap_before_a_restart_is_filled_with_the_last_frame():
    timeline = Timeline()
    recorded(timeline, "a")
    recorded(timeline, "?", certain=False)
    assert recorded(timeline, "b", gap_s=2.9 / FPS) == "a" + "aaa" + "b"


def test_a_watched_recording_gets_every_frame_at_once_and_no_gap_filled():
    timeline = Timeline(is_watched=True)
    assert [recorded(timeline, name, name != "?", gap_s=1.0) for name in "a?b"] == ["a", "?", "b"]


def test_a_frames_sound_goes_with_it():
    played = PlayedFrame((), None, 1, 0, False, True)
    assert [Timeline(True).take(played, each)[0].sounds for each in ("sound", None)] == [
        ["sound"],
        [],
    ]
