"""`--path`, whose value is the link options of one more emulated path."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mdstream.cli.expansion import expand_groups
from mdstream.cli.groups import LossyLink, option
from mdstream.errors import UsageError

if TYPE_CHECKING:
    from mdstream.link.profile import Profile

PathOption = Annotated[
    list[str] | None,
    option("OPTIONS", 'One more path, by its link options: "--profile satellite". Repeatable.'),
]


def _link(lossy: LossyLink) -> LossyLink:
    return lossy


class MorePaths:
    """The paths that follow the one of a command's own link options, if it was given any."""

    def __init__(self, texts: list[str] | None) -> None:
        self.profiles: list[Profile] = []
        self.files: list[str | Path | None] = []
        """Those that were read, which must not be written over."""
        for text in texts or []:
            try:
                self._add(text)
            except (UsageError, typer.TyperException, ValueError) as error:
                cause = error.format_message() if isinstance(error, typer.TyperException) else error
                raise UsageError(f"--path {text!r}: {cause}") from None

    def after(self, first: "Profile", is_given: bool) -> list["Profile"]:
        return [first] * (is_given or not self.profiles) + self.profiles

    def _add(self, text: str) -> None:
        words = shlex.split(text)
        if words and not words[0].startswith("-"):
            raise UsageError(f"it takes options, as in --path \"--netem '{text}'\"")
        app = typer.Typer(add_completion=False, context_settings={"help_option_names": []})
        app.command()(expand_groups(_link))
        lossy = typer.main.get_command(app).main(words, "--path", standalone_mode=False)
        profile, seed = lossy.load(), lossy.link.seed
        if seed is not None:
            profile = profile.changed(lambda old: replace(old, seed=seed))
        self.profiles.append(profile)
        self.files += [lossy.link.profile, lossy.link.trace]
