"""A log may hold several experiments, and a store reads one."""

import shlex
from collections.abc import Mapping

from replay.errors import ReplayError, check_choice
from replay.naming import snake
from replay.notices import listed, logger


def check_one(
    label: str, found: Mapping[str, str | None], chosen: str | None, is_known: bool, is_whole: bool
) -> None:
    """`found` has each experiment, with its name if it goes by an id. One that `is_known` from an
    earlier import may be absent. So may all of them, from days before any test."""
    names = sorted(name or trial for trial, name in found.items())
    if chosen is None and len(names) > 1:
        raise ReplayError(
            f"{label} assigns users to several experiments: {listed(names, 20)}. Choose one, as "
            f"with --experiment {shlex.quote(names[0])}"
        )
    if alike := [name for name in names if name != chosen and snake(name) == snake(chosen or "")]:
        logger.warning(
            f"{label} also has {listed(alike)}, which is not read as the experiment {chosen!r}. If "
            "it is the same, write them alike."
        )
    if chosen is None or chosen in found or is_known:
        return
    if names:
        check_choice("--experiment", chosen, names)
    elif is_whole:
        raise ReplayError(
            f"--experiment {chosen}: {label} names no such experiment. Name the column of "
            "experiments with --map trial=COLUMN, or leave this out."
        )
