"""A log may hold several experiments, and a store reads one."""

import shlex

from replay.errors import ReplayError, check_choice
from replay.naming import snake
from replay.notices import listed, logger


def check_one(label: str, names: list[str], chosen: str | None, may_lack: bool = False) -> None:
    """`names` are the experiments that were found. One day of a log `may_lack` the chosen one."""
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
    if chosen is not None and names and not may_lack:
        check_choice("--experiment", chosen, names)
