"""Loading a user's own method, and making a recipe of it."""

from functools import partial
from typing import Any

from replay.errors import ReplayError
from replay.methods.adapter import STEPS_IN_ROUNDS, Adapter, ForEachQuery, works_in_rounds
from replay.methods.base import Options, Recipe, State
from replay.methods.comparison import Comparison
from replay.methods.protocol import Method
from replay.system import own_code

_STEPS = ("start", "choose", "observe", "estimate")


def _start(name: str, method: Method, comparison: Comparison, options: Options) -> State:
    if comparison.queries and not hasattr(method, "next_query"):
        return ForEachQuery([Adapter(name, method, one) for one in comparison.queries])
    return Adapter(name, method, comparison)


def load(specification: str, settings: dict[str, Any]) -> Recipe:
    """The method that `FILE.py:CLASS` or `MODULE:CLASS` names. Its class gets the settings."""
    what = f"Method {specification!r}"
    method = own_code.load(what, specification)
    return adopt(own_code.call(what, method, **settings) if settings else method)


def adopt(method: Any) -> Recipe:
    """The recipe for an instance, or for a class that takes no arguments."""
    method = own_code.instance_of("Method", method)
    name = own_code.name_of(method)
    means_rounds = hasattr(method, "schedule") and not hasattr(method, "choose")
    steps = STEPS_IN_ROUNDS if means_rounds or works_in_rounds(method) else _STEPS
    if absent := [step for step in steps if not callable(getattr(method, step, None))]:
        raise ReplayError(
            f"Method {name!r} lacks {', '.join(absent)}. A method defines {', '.join(steps)}."
        )
    return Recipe(
        name,
        partial(_start, name, method),
        measures_value=bool(
            getattr(method, "measures_value", hasattr(method, "estimate_variances"))
        ),
        user_code=own_code.fingerprint(method, steps),
        source=own_code.source_of(method, steps),
    )
