"""Describes all that programs may rely on. To pin it at a release: python -m tests.api.surface"""

import dataclasses
import importlib
import inspect
import json

import typer

import mdstream
from mdstream.cli import COMMANDS
from mdstream.cli.expansion import expand_groups


def _default(value):
    if dataclasses.is_dataclass(value):
        return type(value).__name__  # Its own fields are pinned under its own name.
    return "required" if value is inspect.Parameter.empty else repr(value)


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{each.name} {each.kind.name} {_default(each.default)}" for each in parameters]


def signatures():
    """For each public function, class and method: its parameters' names, kinds and defaults."""
    found = {}
    for name in mdstream.__all__:
        value = getattr(mdstream, name)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        found[name] = (
            [each.__name__ for each in value.__bases__] if is_error else _parameters(value)
        )
        for member in vars(value) if isinstance(value, type) else ():
            if not member.startswith("_") and callable(method := getattr(value, member, None)):
                found[f"{name}.{member}"] = _parameters(method)
            elif isinstance(vars(value)[member], property):
                found[f"{name}.{member}"] = []
    return found


def flags():
    """For each command: its arguments in order, and then each flag."""
    found = {}
    for name, (module, _) in COMMANDS.items():
        app = typer.Typer(add_completion=False)
        app.command()(expand_groups(importlib.import_module(module).command))
        found[name] = [
            f"{flag} {'switch' if each.is_flag else 'value'}"
            if flag.startswith("-")
            else f"argument {each.nargs} {'required' if each.required else 'optional'}"
            for each in typer.main.get_command(app).params
            for flag in (*each.opts, *each.secondary_opts)
        ]
    return found


if __name__ == "__main__":
    print(json.dumps({"signatures": signatures(), "flags": flags()}, indent=1))
