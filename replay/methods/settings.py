"""`NAME:setting=value`, which gives one method settings of its own."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from replay.errors import ReplayError, check_choice
from replay.methods.base import Options, Recipe, State
from replay.methods.comparison import Comparison

_LAST_SETTING = re.compile(r"(.+):\s*([\w-]+)\s*=([^:]*)")


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def split_settings(text: str) -> tuple[str, dict[str, Any]]:
    """The method without its settings, and those by name."""
    method, settings = text, {}
    while found := _LAST_SETTING.fullmatch(method):
        method, setting = found[1], found[2].replace("-", "_")
        if setting in settings:
            raise ReplayError(f"Method {text!r} sets {setting} twice. Keep one.")
        settings[setting] = _value(found[3].strip())
    return method, settings


def _start(
    start: Callable[[Comparison, Options], State],
    settings: dict[str, Any],
    comparison: Comparison,
    options: Options,
) -> State:
    return start(comparison, replace(options, **settings))


def with_settings(recipe: Recipe, name: str, settings: dict[str, Any]) -> Recipe:
    """A built-in method whose settings go before the command's."""
    if not recipe.settings:
        raise ReplayError(f"Method {name!r}: {recipe.name} has no settings. Write {recipe.name}.")
    try:
        for setting in settings:
            check_choice("setting", setting, recipe.settings)
        Options(**settings)
    except ReplayError as error:
        raise ReplayError(f"Method {name!r}: {error}") from None
    return replace(recipe, name=name, start=partial(_start, recipe.start, settings))
