"""`mdstream demo`."""

import asyncio
import secrets
from dataclasses import replace
from functools import partial
from typing import Annotated

from typer import Argument

from mdstream.cli.groups import BrowserOption, LossyLink, ViewAddressOption, option
from mdstream.cli.paths import MorePaths, PathOption
from mdstream.cli.sound import AudioOption
from mdstream.cli.status import show_status
from mdstream.errors import UsageError
from mdstream.media.paths import is_pipe
from mdstream.media.sources.sound_input import check_sound_name
from mdstream.media.sources.source import SCENE
from mdstream.options import Decoding, Settings, SourceOptions
from mdstream.transport.address import parse_address

from .processes import Role, child_processes
from .roles import run_link, run_receiver, run_sender
from .takes import Plan

_SCENE_SIZE = (416, 240)
"""Both codecs and a browser keep up with this on two cores."""
_MAX_DURATION_S = 1e9


def command(
    source: Annotated[
        str,
        Argument(
            metavar="[SOURCE]",
            help="A file, which loops; a camera or URL; or -. Default: the built-in scene.",
            show_default=False,
        ),
    ] = SCENE,
    *,
    duration: Annotated[float | None, option("S", "End after S seconds of video.")] = None,
    audio: AudioOption = None,
    no_browser: BrowserOption = False,
    view_address: ViewAddressOption = None,
    source_options: SourceOptions,
    settings: Settings,
    decoding: Decoding,
    lossy: LossyLink,
    path: PathOption = None,
) -> None:
    """Stream SOURCE over a lossy link on this host, and show it beside x264.

    With no link option, the link loses 20% of its packets, in bursts of 4. The page has scenes.
    """
    if duration is not None and not 0 < duration < _MAX_DURATION_S:
        raise UsageError(f"--duration is {duration:g}; it must be a number of seconds above 0")
    check_sound_name(audio, source)
    page = parse_address(view_address or "127.0.0.1:0", listen=True)
    size = source_options.size or (_SCENE_SIZE if source == SCENE else None)
    profiles = MorePaths(path).after(lossy.load(), lossy.is_given)
    plan = Plan(
        source=source,
        source_options=replace(source_options, size=size, loop=not is_pipe(source)),
        duration_s=duration,
        settings=settings,
        decoding=decoding,
        profiles=tuple(profiles) if path or lossy.is_given else (),
        seed=secrets.randbits(32) if lossy.link.seed is None else lossy.link.seed,
        audio=audio,
    )
    roles: dict[str, Role] = {
        "sender": partial(run_sender, plan),
        "link": partial(run_link, plan),
        "receiver": partial(run_receiver, plan),
    }
    with child_processes(roles) as ends:
        from .director import Director  # The children start up while aiohttp is imported.

        director = Director(plan)
        asyncio.run(director.run(ends, page, not no_browser))
    show_status("")
    print("\n".join(director.summary()))
