"""A program written against a release keeps working: the surface may only grow."""

import json
import re
from pathlib import Path

import pytest

from tests.api.surface import flags, signatures

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
COMMANDS_PAGE = (Path(__file__).parents[2] / "docs" / "commands.md").read_text()


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_signature_only_gains_optional_parameters_at_its_end(name):
    released, now = RELEASED["signatures"][name], signatures()[name]
    assert now[: len(released)] == released
    assert not any(each.endswith(" required") for each in now[len(released) :])


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_arguments_and_flags_and_documents_them_all(command):
    released, now = RELEASED["flags"][command], flags()[command]
    assert set(released) <= set(now)
    assert [each for each in now if each[0] != "-"] == [each for each in released if each[0] != "-"]
    documented = set(re.findall(r"(?<=`)-[\w-]+", COMMANDS_PAGE))
    assert {each.split()[0] for each in now if each[0] == "-"} <= documented
