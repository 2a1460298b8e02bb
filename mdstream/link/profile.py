"""A profile is a link's settings over time. It comes from a file, the options, or both."""

import logging
import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import resources
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

from mdstream.errors import UsageError
from mdstream.link.bottleneck import read_trace
from mdstream.link.impairments import Impairments, Phase
from mdstream.link.loss import Chance, gilbert_loss
from mdstream.link.netem import correlation_warnings, format_netem, parse_netem
from mdstream.link.profile_table import LINK_KEYS, read_phases, read_table
from mdstream.link.qdiscs import tc_commands
from mdstream.link.traffic import MOST_SHARED_BPS, parse_traffic
from mdstream.link.words import suggest

PROFILE_VERSION = 1
_FIGURES = ("measured", "illustrative")
_MAX_WARNINGS = 5

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Profile:
    """The default is a perfect link. Without `loop`, the last phase goes on for ever."""

    phases: tuple[Phase, ...] = (Phase(),)
    loop: bool = False
    name: str = "clean"
    description: str = ""
    figures: str = "illustrative"

    @cached_property
    def _ends_s(self) -> list[float]:
        return list(accumulate(phase.duration_s for phase in self.phases))

    @property
    def seed(self) -> int | None:
        """netem's own `seed N`, where the profile has one."""
        return next((side.seed for side in self.sides if side.seed is not None), None)

    @property
    def sides(self) -> list[Impairments]:
        """Both directions of every phase."""
        return [side for phase in self.phases for side in (phase.forward, phase.reverse)]

    def phase_at(self, elapsed_s: float) -> tuple[Phase, float]:
        """The phase in force, and the elapsed time at which it ends."""
        laps_s = elapsed_s - elapsed_s % self._ends_s[-1] if self.loop else 0.0
        last = len(self.phases) - 1
        index = bisect_right(self._ends_s, elapsed_s - laps_s, hi=last)
        endless = index == last and not self.loop
        return self.phases[index], math.inf if endless else laps_s + self._ends_s[index]

    def changed(
        self, change: Callable[[Impairments], Impairments], forward: bool = True
    ) -> "Profile":
        """Applies `change` in every phase, to both directions or to the reverse alone."""
        phases = (
            Phase(
                change(old.forward) if forward else old.forward, change(old.reverse), old.duration_s
            )
            for old in self.phases
        )
        return replace(self, phases=tuple(phases))

    def with_loss(self, mean_loss: float, burst_packets: float) -> "Profile":
        """The same link, but with Gilbert loss of this mean and mean burst length.

        A link with no way back still has none.
        """
        loss = gilbert_loss(mean_loss, burst_packets)
        lossy = self.changed(lambda old: replace(old, loss=loss))
        if all(each.reverse.is_down and not each.forward.is_down for each in self.phases):
            return lossy.changed(lambda old: replace(old, loss=Chance(1.0)), forward=False)
        return lossy

    def tc_command(self, device: str) -> str | None:
        """The command that gives `device` the forward direction, unless tc cannot do it."""
        side = self.phases[0].forward
        if len(self.phases) > 1 or side.trace or side.ber or side.snr_db is not None:
            return None
        options = format_netem(replace(side, seed=None))  # tc 6.1 refuses a seed.
        return " && ".join(tc_commands(side, options, device)) or None


def built_in_profiles() -> dict[str, Path]:
    """The files of the profiles that come with mdstream, by name."""
    folder = Path(str(resources.files("mdstream.netem_profiles")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_profile(name_or_file: str | Path) -> Path:
    """A bare name means a built-in profile first, and then a file."""
    built_in, path = built_in_profiles(), Path(name_or_file)
    name = str(name_or_file).strip().lower().replace("_", "-")
    if name in built_in:
        return built_in[name]
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return path
    raise UsageError(
        f"there is no profile or file {str(name_or_file)!r}; {suggest(name, built_in)}"
    )


def read_profile(path: Path) -> Profile:
    try:
        table = read_table(path)
        version = table.get("version", int)
        if version is not None and version > PROFILE_VERSION:
            raise UsageError(
                f"is version {version}, and this mdstream reads up to {PROFILE_VERSION}; upgrade it"
            )
        table.allow(("version", "description", "figures", "loop", "phase", *LINK_KEYS))
        if version is None or version < 1:
            raise UsageError(f"must start with version = {PROFILE_VERSION}")
        figures = (table.get("figures", str) or "illustrative").strip().lower()
        if figures not in _FIGURES:
            raise UsageError(f"figures is {figures!r}; {suggest(figures, _FIGURES)}")
        loop = table.get("loop", bool) or False
        description = " ".join((table.get("description", str) or "").split())
        return Profile(read_phases(table, loop), loop, path.stem, description, figures)
    except UsageError as error:
        raise UsageError(f"profile {path}: {error}") from None


def load_link(
    profile: str | Path | None = None,
    netem: str | None = None,
    ber: float | None = None,
    snr_db: float | None = None,
    reverse_netem: str | None = None,
    trace: str | Path | None = None,
    traffic: str | None = None,
) -> Profile:
    """The link that the options describe.

    `netem`, `ber` and `snr_db` replace what they name, in both directions and in every phase of
    `profile`. Then `reverse_netem` does so in the reverse direction. `trace` is a Mahimahi trace
    for the forward one, and `traffic` names the flows that share it. A percentage that netem's
    correlation makes untrue is logged as a warning.
    """
    link = Profile() if profile is None else read_profile(find_profile(profile))
    if profile is None and (
        netem or ber or snr_db is not None or reverse_netem or trace or traffic
    ):
        link = replace(link, name="custom")
    if netem is not None:
        link = link.changed(lambda old: parse_netem(netem, old))
    if ber is not None:
        link = link.changed(lambda old: replace(old, ber=ber))
    if snr_db is not None:
        link = link.changed(lambda old: replace(old, snr_db=snr_db))
    if reverse_netem is not None:
        link = link.changed(lambda old: parse_netem(reverse_netem, old), forward=False)
    forward: dict[str, Any] = {}
    if trace is not None:
        forward["trace"] = read_trace(Path(trace))
    if traffic is not None:
        forward["traffic"] = parse_traffic(traffic)
    phases = (replace(old, forward=replace(old.forward, **forward)) for old in link.phases)
    link = replace(link, phases=tuple(phases))
    _check_bottlenecks(link.sides)
    for warning in islice(correlation_warnings(link.sides), _MAX_WARNINGS):
        _log.warning(warning)
    return link


def _check_bottlenecks(sides: list[Impairments]) -> None:
    if any(side.traffic and side.capacity_bps > MOST_SHARED_BPS for side in sides):
        raise UsageError(
            f"other traffic needs a bottleneck of at most {MOST_SHARED_BPS / 1e6:.0f}mbit wherever"
            " it runs; add, say, 'rate 2mbit' to netem"
        )
    queued = [side for side in sides if side.queue]
    if queued and not any(side.rate or side.shaper or side.trace for side in queued):
        raise UsageError("a queue needs a bottleneck; write, say, 'rate 2mbit bfifo latency 300ms'")
