"""The built-in methods by name, `NAME:setting=value`, and which methods can run on a log."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from replay.errors import ReplayError, check_choice
from replay.methods import (
    ab,
    balanced,
    contrast,
    decomposed,
    dirv,
    ips,
    optimized,
    overlap,
    pairs,
    plugin,
    ppm,
    probabilistic,
    tdm,
    thompson,
)
from replay.methods.base import Options, Recipe, State, no_obstacle
from replay.methods.comparison import Comparison
from replay.methods.coverage import NOT_COVERED
from replay.methods.full_pages import on_full_pages
from replay.methods.learned import estimate as learned
from replay.methods.protocol import Method
from replay.methods.sums import Summing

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
    return replace(
        recipe, name=name, start=partial(_start, recipe.start, settings), own_settings=settings
    )


def _interleaving(name: str, module: Any) -> Recipe:
    start = partial(on_full_pages, module.start)
    return Recipe(name, start, module.obstacle, measures_value=False, shared=("credit",))


def _dirv(name: str, **parts: Any) -> Recipe:
    start = partial(dirv.start, **parts)
    return Recipe(
        name,
        start,
        adapts=True,
        settings=("gamma", "click_model"),
        pools_values=True,
        trusts_click_model=not parts.get("corrects_errors", True),
    )


BUILT_IN = {
    recipe.name: recipe
    for recipe in (
        Recipe("ab", ab.start, shared=("totals",), from_sums=ab.from_sums),
        _interleaving("tdm", tdm),
        _dirv("dirv"),
        _dirv("dirv-no-var-pred", predicts_variance=False),
        _dirv("dirv-no-err-corr", corrects_errors=False),
        Recipe("contrast", contrast.start, adapts=True),
        Recipe("decomposed", decomposed.start, from_sums=decomposed.from_sums, pools_values=True),
        Recipe("learned", Summing.of, from_sums=learned.from_sums, learns=True),
        Recipe("overlap", overlap.start, shared=("credit",)),
        Recipe("ips", ips.start, shared=("credit", "examination")),
        _interleaving("balanced", balanced),
        _interleaving("pairs", pairs),
        _interleaving("probabilistic", probabilistic),
        replace(_interleaving("optimized", optimized), caveat=optimized.caveat),
        _interleaving("ppm", ppm),
        Recipe("thompson", thompson.start, adapts=True),
    )
}
#: Those of doi:10.1145/3471158.3472235, in the order of its Table 2.
PAPER = ("ab", "tdm", "dirv-no-var-pred", "dirv-no-err-corr", "dirv")
_SETS = {"all": tuple(BUILT_IN), "paper": PAPER}
#: The methods that run unless others are named, by what is compared.
USUAL = {
    "query": (
        "ab",
        "tdm",
        "dirv",
        "dirv-no-var-pred",
        "dirv-no-err-corr",
        "contrast",
        "decomposed",
        "learned",
    ),
    "ranker": ("ab", "overlap", "ips", "tdm", "dirv", "contrast"),
}

Methods = str | Sequence[str | Method | type[Method]] | None


def resolve(methods: Methods, by: str = "query") -> list[Recipe]:
    """Recipes for built-in names, `FILE.py:CLASS` texts and instances. A text may end with
    settings, each as `:setting=value`."""
    check_choice("--by", by, USUAL)
    if methods is None:
        methods = USUAL[by]
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    named: list[str | Method | type[Method]] = []
    for method in methods:
        named += _SETS.get(method, [method]) if isinstance(method, str) else [method]
    recipes = [_recipe(method) for method in named]
    names = [recipe.name for recipe in recipes]
    if not names:
        raise ReplayError(f"--methods names no method. Choose from: {', '.join(BUILT_IN)}.")
    for recipe in recipes:
        if recipe.user_code and recipe.name in BUILT_IN:
            raise ReplayError(f"Method {recipe.name!r} has a built-in method's name. Rename it.")
        if names.count(recipe.name) > 1:
            raise ReplayError(f"--methods has {recipe.name!r} twice. Give each its own name.")
    return recipes


def _recipe(method: str | Method | type[Method]) -> Recipe:
    if not isinstance(method, str):
        return plugin.adopt(method)
    name, settings = split_settings(method)
    if "=" in name and ":" not in name:
        raise ReplayError(f"{method!r} is no method. Join settings with colons: NAME:a=1:b=2.")
    if name.partition(":")[0] in BUILT_IN and re.search(r":(gamma|click.model|)$", name):
        raise ReplayError(f"Method {method!r} lacks a value. Write it as in dirv:gamma=0.1.")
    if ":" in name:
        recipe = plugin.load(name, settings)
        return replace(recipe, name=recipe.name + method.removeprefix(name))
    check_choice("method", name, BUILT_IN)
    return with_settings(BUILT_IN[name], method, settings) if settings else BUILT_IN[name]


def _why_skipped(reasons: list[tuple[str, str]], queries: int) -> str:
    """`reasons` has a query and its obstacle, for each query that has one."""
    query, why = reasons[0]
    if not why.endswith(NOT_COVERED):
        return why
    return f"the log does not cover it in {len(reasons)} of {queries} queries. In {query!r} {why}"


def obstacles(methods: Sequence[Recipe], queries: Sequence[Any], free: bool) -> dict[str, str]:
    """Why each method cannot run on all of `queries`, for those that cannot. One must be able to.

    Each query has a `label`, its `inputs`, and the `others` that may be shown unless it is `free`.
    """
    skipped, limited = {}, [method for method in methods if method.obstacle is not no_obstacle]
    found: dict[str, list[tuple[str, str]]] = {method.name: [] for method in limited}
    for query in queries if limited else ():
        comparison = Comparison.of(query.inputs, None if free else query.others)
        for method in limited:
            if why := method.obstacle(comparison):
                found[method.name].append((query.label, why))
    for name, reasons in found.items():
        if reasons:
            skipped[name] = _why_skipped(reasons, len(queries))
    if len(skipped) == len(methods):
        name, why = next(iter(skipped.items()))
        raise ReplayError(f"{name} cannot run: {why}. Add other --methods.")
    return skipped
