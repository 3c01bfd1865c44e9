"""Comparison methods. Each chooses what to show, and estimates each input ranking's value."""

from collections.abc import Sequence
from functools import partial

from replay.errors import ReplayError, check_choice
from replay.methods import ab, contrast, dirv, plugin, tdm
from replay.methods.base import Recipe
from replay.methods.plugin import Method

BUILT_IN = {
    recipe.name: recipe
    for recipe in (
        Recipe("ab", ab.start),
        Recipe("tdm", tdm.start, obstacle=tdm.uncovered_draft),
        Recipe("dirv", dirv.start),
        Recipe("dirv-no-var-pred", partial(dirv.start, predicts_variance=False)),
        Recipe("dirv-no-err-corr", partial(dirv.start, corrects_errors=False)),
        Recipe("contrast", contrast.start),
    )
}

Methods = str | Sequence[str | Method | type[Method]] | None


def resolve(methods: Methods) -> list[Recipe]:
    """Recipes for built-in names, `FILE.py:CLASS` texts and instances. None means all built in."""
    if methods is None:
        return list(BUILT_IN.values())
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    recipes = [_recipe(method) for method in methods]
    names = [recipe.name for recipe in recipes]
    if not names:
        raise ReplayError(f"--methods names no method. Choose from: {', '.join(BUILT_IN)}.")
    for recipe in recipes:
        if recipe.source and recipe.name in BUILT_IN:
            raise ReplayError(f"Method {recipe.name!r} has a built-in method's name. Rename it.")
        if names.count(recipe.name) > 1:
            raise ReplayError(f"--methods has {recipe.name!r} twice. Give each its own name.")
    return recipes


def _recipe(method: str | Method | type[Method]) -> Recipe:
    if not isinstance(method, str):
        return plugin.adopt(method)
    if ":" in method:
        return plugin.load(method)
    check_choice("method", method, BUILT_IN)
    return BUILT_IN[method]
