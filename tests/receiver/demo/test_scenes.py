from itertools import count, islice
from types import SimpleNamespace

import pytest

from mdstream.errors import UsageError
from mdstream.media.sound.samples import Chunk, silence
from mdstream.options import Coding, Decoding, Protection, Rate, Settings, SourceOptions
from mdstream.receiver.demo.feed import Feed
from mdstream.receiver.demo.scenes import OPENING, SCENES, Without
from mdstream.receiver.demo.stage import Stage
from mdstream.receiver.demo.takes import Plan
from mdstream.receiver.demo.tallies import Scoreboard, Sent
from mdstream.receiver.demo.twin import Twin
from tests.videos import mean_psnr, scene

VIDEO, FRAMES = scene(192, 128)
FRAMES = [*FRAMES, *FRAMES[::-1]] * 2
RATE = Rate(6e5)


def stage(settings=None):
    plan = Plan("scene", SourceOptions(), None, settings or Settings(RATE), Decoding(), (), 1)
    return Stage(plan, VIDEO)


def test_it_opens_with_a_scene_unless_the_command_line_chose_a_stream():
    keyed = stage(Settings(RATE, protection=Protection(key=bytes(32))))
    assert (
        keyed.scene == OPENING
        and keyed.take.settings.protection.key
        and keyed.take.settings.rate == RATE
    )
    assert (
        stage(Settings(RATE, Coding(gof=16))).scene is stage(Settings(latency_s=0.3)).scene is None
    )


@pytest.mark.parametrize("name", SCENES)
def test_each_scene_is_a_new_take_with_two_sentences(name):
    shown = stage()
    shown.choose(name)
    assert shown.take.number == 1 and SCENES[name].text.count(". ") == 1


@pytest.mark.parametrize("name", [name for name, each in SCENES.items() if each.without])
def test_the_method_that_a_scene_shows_is_worth_seeing(name):
    def psnr(without):
        twin, played = Twin(VIDEO, shown.take, without, 1, Sent()), {}
        for number, frame in enumerate([*FRAMES, None], 100):
            played |= twin.carry(number, frame, 0, shown.take.profiles)
        return mean_psnr([played[100 + n] for n in range(len(FRAMES))], FRAMES)

    shown = stage()
    shown.choose(name)
    assert psnr(Without("with", "")) > psnr(shown.without) + 2


def test_a_control_changes_the_take_and_a_one_way_link_stays_so():
    shown = stage()
    shown.choose("one-way")
    shown.change({"loss": 0.4})
    assert (shown.scene, shown.take.number) == (None, 1)
    assert shown.take.profiles[0].phases[0].reverse.loss.probability == 1
    with pytest.raises(UsageError, match="no scene"):
        shown.choose(["bits"])


def test_a_frame_counts_for_both_pictures_or_for_neither():
    board = Scoreboard()
    for _ in range(40):
        board.add({"ours": 40.0, "rival": 30.0}, is_fair=True)
        board.add({"ours": 10.0, "rival": 35.0}, is_fair=False)
        board.add({"ours": 50.0}, is_fair=True)
    ours, rival, busy = board.summary({"ours": "a", "rival": "b"})
    assert "40.00 dB over 40" in ours and "30.00 dB over 40" in rival and "80 frames" in busy
    assert board.take_recent_db() == {"ours": 40, "rival": 30} and not board.take_recent_db()


def test_the_next_take_gets_the_next_frame_and_the_sound_that_goes_with_it():
    class Sound(SimpleNamespace):
        def __iter__(self):
            return (Chunk(silence(4800) + tenth, tenth / 10) for tenth in count())

    feed = Feed(count(), 10, Sound(timing="source", is_declared=True))
    assert len(list(islice(feed.sound(), 40))) == 40 and list(islice(feed.frames(), 25))[-1] == 24
    chunks = list(islice(feed.sound(), 30))
    assert next(feed.frames()) == 25 and [each.samples[0, 0] for each in chunks] == [*range(25, 55)]
    assert chunks[0].time_s == pytest.approx(0)
