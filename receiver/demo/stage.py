"""What the demo is showing: the command line's stream or a scene, and the controls upon it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mdstream.errors import UsageError
from mdstream.link.profile import Profile
from mdstream.options import Decoding, Protection, Settings
from mdstream.video import VideoFormat

from .controls import Controls, opening
from .scenes import OPENING, SCENES, Without
from .takes import Plan, Take


class Stage:
    def __init__(self, plan: Plan, video: VideoFormat) -> None:
        self.video, self._plan, self._number = video, plan, -1
        self.scene: str | None = None
        """None while the stream is not as any scene has it."""
        self.without: Without | None = None
        self.controls: Controls
        self.open()

    @property
    def take(self) -> Take:
        """As the controls now have it. Those of the link act on the first path."""
        controls = self.controls
        return Take(
            self._number,
            controls.settings(self._settings),
            replace(self._decoding, recover_roots=controls.recover_roots),
            (controls.link(self.profiles), *self._other_paths),
            frozenset(number - 1 for number in controls.cut),
        )

    @property
    def detail(self) -> str:
        """The caption of our pane."""
        take = self.take
        coding, protection = take.settings.coding, take.settings.protection
        count = coding.descriptions
        text = f"GOFs of {coding.gof}, in {count} description{'s' * (count > 1)}"
        if take.settings.predicts:
            text = f"Predicted frames, in {1000 * take.delay_s(self.video):.0f} ms"
        extras = {
            "root recovery": bool(take.lose) and take.decoding.recover_roots,
            "unequal protection": protection.channel_code.kind == "uep",
            f"{len(take.profiles)} paths": len(take.profiles) > 1,
        }
        used = " and ".join(name for name, is_used in extras.items() if is_used)
        return f"{text}, with {used}" if used else text

    def open(self) -> None:
        """As the command line has it. If that chose neither link nor stream, it is a scene."""
        plan, settings = self._plan, self._plan.settings
        usual = Settings(settings.rate, protection=Protection(key=settings.protection.key))
        is_usual = settings == usual and settings.for_stream(self.video).predicts
        if is_usual and not plan.profiles and plan.decoding == self._shown_as_asked(Decoding()):
            self.choose(OPENING)
        else:
            self._set(settings, plan.decoding, plan.profiles)
            self.scene = self.without = None

    def choose(self, name: object) -> None:
        if not isinstance(name, str) or name not in SCENES:
            raise UsageError(f"there is no scene {name!r}")
        scene = SCENES[name]
        decoding = self._shown_as_asked(scene.decoding)
        self._set(scene.settings_for(self._plan.settings), decoding, scene.profiles)
        self.controls = replace(self.controls, **scene.controls)
        self.scene, self.without = name, scene.without

    def change(self, changes: Mapping[str, Any]) -> None:
        coding, code = self._settings.coding, self._settings.protection.channel_code
        self.controls = self.controls.changed(
            changes, self.profiles, coding.descriptions, coding.can_predict, code.splits_bits
        )
        self.scene = None

    def _shown_as_asked(self, decoding: Decoding) -> Decoding:
        return replace(decoding, playout=self._plan.decoding.playout)

    def _set(self, settings: Settings, decoding: Decoding, profiles: Sequence[Profile]) -> None:
        self._number += 1
        self._settings, self._decoding = settings.for_stream(self.video), decoding
        self._other_paths = profiles[1:]
        self.controls, self.profiles = opening(profiles[0] if profiles else None, self._settings)
