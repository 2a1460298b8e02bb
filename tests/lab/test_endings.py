"""Every run ends in bounded time, whatever its link does."""

import asyncio
from dataclasses import replace
from fractions import Fraction
from unittest import mock

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mdstream
from mdstream.lab.rivals.delivery import RIVALS
from mdstream.lab.rivals.simulation import RivalSimulation, Tuning
from mdstream.link.channel import Link
from mdstream.link.impairments import Phase
from mdstream.link.netem import parse_netem
from mdstream.link.profile import Profile
from mdstream.options import ChannelCode, Coding, Protection, Rate, Settings
from mdstream.session.ends.sender import SenderSession
from mdstream.transport.address import Address
from mdstream.transport.relay import Relay
from tests.programs import TIMEOUT_S, running
from tests.videos import scene

VIDEO, FRAMES = scene(32, 32)
NEAR, DEAD = "delay 20ms", "loss 100%"
MOST_ENDING_S = 25
"""On the virtual clock: the latency or a few GOFs, and the wait for a frame that never comes."""


def link_of(*phases):
    """Each phase is its length in seconds, the way forward and the way back."""
    return Profile(tuple(Phase(parse_netem(out), parse_netem(back), s) for s, out, back in phases))


ways = st.sampled_from(
    [
        *(NEAR, NEAR, DEAD, "delay 1000s", "rate 1kbit", "rate 40kbit limit 3", "corrupt 100%"),
        *("delay 400ms 390ms", "loss gemodel 20% 10%", "duplicate 90%", "slot 2s 5s"),
    ]
)
phases = st.lists(st.tuples(st.floats(0.1, 1.2), ways, ways), min_size=1, max_size=3)
links = phases.map(lambda each: link_of((0.4, NEAR, NEAR), *each))
options = st.builds(
    Settings,
    rate=st.sampled_from([Rate(40e3), Rate(200e3), Rate(2e6)]),
    coding=st.sampled_from([Coding(), Coding(), Coding(gof=4), Coding(refresh_s=1.0)]),
    protection=st.sampled_from(
        [
            *map(Protection().against, ("auto", "none", "0-60%")),
            Protection(),
            Protection(channel_code=ChannelCode.parse("rcpc:2/3"), key=bytes(32)),
        ]
    ),
    latency_s=st.sampled_from([None, None, 0.03, 0.15, 2.0]),
)
STALLED = link_of((1, NEAR, NEAR), (9, DEAD, NEAR))


@settings(max_examples=30)
@given(
    st.lists(links, min_size=1, max_size=2), options, st.integers(1, 60), st.sampled_from([10, 30])
)
@example([STALLED], Settings(Rate(200e3)), 60, 30)
def test_a_simulation_ends_and_scores_every_frame(paths, given, count, fps):
    poll = SenderSession.poll

    def poll_in_time(sender, now_s):
        assert now_s < count / fps + MOST_ENDING_S
        return poll(sender, now_s)

    video, frames = replace(VIDEO, fps=Fraction(fps)), (FRAMES * 4)[:count]
    with mock.patch.object(SenderSession, "poll", poll_in_time):
        assert mdstream.simulate(frames, video, settings=given, link=paths).frames == count


@settings(max_examples=12)
@given(links, st.sampled_from(sorted(RIVALS)))
def test_a_rival_ends_and_gives_every_frame(link, rival):
    simulation = RivalSimulation(
        FRAMES * 2, VIDEO, Settings(Rate(200e3)).in_gofs(), rival, Tuning(16)
    )
    assert len(simulation.run(link, 0).frames) == 2 * len(FRAMES)


@pytest.mark.parametrize("back", [NEAR, DEAD])
async def test_a_live_sender_ends_while_its_link_is_stalled(back):
    link, stop = Link(link_of((0.5, NEAR, NEAR), (99, DEAD, back))), asyncio.Event()
    async with asyncio.timeout(TIMEOUT_S), mdstream.receive("127.0.0.1:0") as stream:
        with Relay(Address("127.0.0.1", 0), Address("127.0.0.1", stream.ports[0]), link) as relay:
            relaying = asyncio.create_task(relay.run(stop))
            await mdstream.send(FRAMES * 2, str(relay.address), VIDEO, settings=Settings(Rate(4e5)))
            stop.set()
            await relaying
    assert link.reverse.counters.delivered and link.forward.counters.lost


def test_the_demo_ends_while_its_link_is_stalled(tmp_path):
    profile = tmp_path / "stall.toml"
    profile.write_text(
        f'version = 1\n[[phase]]\nduration = "0.7s"\nnetem = "{NEAR}"\n'
        f'[[phase]]\nduration = "99s"\nforward.netem = "{DEAD}"\nreverse.netem = "{NEAR}"\n'
    )
    options = ["--size", "64x48", "--bitrate", "300k", "--duration", 1.5, "--profile", profile]
    with running("demo", "--no-browser", *options) as demo:
        assert demo.wait(TIMEOUT_S) == 0
