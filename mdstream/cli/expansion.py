"""Lets a command take a whole group of options by naming the group's type."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from mdstream.cli.groups import GROUPS

Group = TypeVar("Group")


def _parameters(function: Callable[..., Any]) -> list[tuple[inspect.Parameter, Any]]:
    """Each parameter, with the function that builds it if it is a group."""
    return [
        (each, GROUPS.get(each.annotation) if isinstance(each.annotation, type) else None)
        for each in inspect.signature(function, eval_str=True).parameters.values()
    ]


def _options(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The plain parameters of a function and of its groups. Groups may share one by name."""
    options = {}
    for parameter, builder in _parameters(function):
        options.update(_options(builder) if builder else {parameter.name: parameter})
    return options


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    return function(
        **{
            parameter.name: _call(builder, values) if builder else values[parameter.name]
            for parameter, builder in _parameters(function)
        }
    )


def build_group(group: type[Group], values: dict[str, Any]) -> Group:
    """A group from the values of a command's options."""
    built: Group = _call(GROUPS[group], values)
    return built


def expand_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """A function for Typer, in which each group is replaced by that group's options."""

    @functools.wraps(command)
    def expanded(**values: Any) -> Any:
        return _call(command, values)

    options = [each.replace(kind=each.KEYWORD_ONLY) for each in _options(command).values()]
    expanded.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in options}
    return expanded
