"""Which of a log's rankers are compared, and which is the control."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from replay.errors import ReplayError, check_choice
from replay.naming import snake
from replay.notices import counted, listed
from replay.results.readout import Size
from replay.store.lists import MOST_RANKERS
from replay.store.manifest import Store
from replay.system.database import name as quoted

#: With fewer users, a ranker's interval is too rough to name a winner.
LEAST_UNITS = 30
#: An arm with less than this share of the second largest arm's users is taken for a stray label.
STRAY_SHARE = 0.05
#: Names that mark the control, where none has the word "control".
CONTROL_NAMES = {
    *("ctrl", "baseline", "base", "default", "production", "prod", "current", "original"),
    *("old", "champion", "a", "0", "false", "off"),
}


class Arms(NamedTuple):
    names: list[str]
    #: Sentences on what was left out.
    left_out: list[str]


def _refuse_spellings(store: Store, names: Collection[str]) -> None:
    """`Old` and `old` may be one ranker or two, and only the user knows."""
    first_spelling: dict[str, str] = {}
    for name in sorted(names):
        other = first_spelling.setdefault(name.strip().casefold(), name)
        if other != name:
            column = quoted(store.parts[0].columns.get("ranker", "ranker"))
            column = column[1:-1] if column[1:-1].isidentifier() else column.replace('"', r"\"")
            raise ReplayError(
                f"The rankers {other!r} and {name!r} of {store.path} differ only in case or "
                "spaces. If they are one ranker, import the log again with --sql "
                f'"SELECT * REPLACE (lower(trim({column})) AS {column}) FROM source". If they '
                "are not, name those to compare with --rankers."
            )


def _without_strays(sizes: Mapping[str, Size], kept: Collection[str]) -> list[str]:
    """The two largest arms always stay."""
    if len(sizes) <= 2:
        return sorted(sizes)
    second_largest = sorted(size.units for size in sizes.values())[-2]
    least = min(max(LEAST_UNITS, STRAY_SHARE * second_largest), second_largest)
    return sorted(name for name, size in sizes.items() if size.units >= least or name in kept)


def choose_arms(
    store: Store,
    sizes: Mapping[str | None, Size],
    asked: Sequence[str] = (),
    kept: Collection[str] = (),
    most: int = MOST_RANKERS,
) -> Arms:
    """The `asked` rankers or else all but stray ones, which stay only if they are to be `kept`."""
    named = {name: size for name, size in sizes.items() if name is not None}
    for name in asked:
        check_choice("ranker", name, sorted(named)[:100] if name not in named else [name])
    if not asked:
        _refuse_spellings(store, named)
    names = sorted(set(asked)) or _without_strays(named, kept)
    if len(names) > most:
        raise ReplayError(
            f"{store.path} has more than {most} rankers, such as {listed(names[:3])}. If "
            "those are buckets of users, turn them into rankers with `import --sql`."
        )
    left_out = []
    if strays := sorted(named.keys() - {*names}) if not asked else []:
        impressions = counted(sum(named[name].impressions for name in strays), "impression")
        left_out.append(
            f"Left out {impressions} of {listed(strays, 5)}: too few users for an arm of the "
            "test. --rankers can include them."
        )
    if names and None in sizes:
        left_out.append(
            f"Left out {counted(sizes[None].impressions, 'impression')} without a ranker."
        )
    return Arms(names, left_out)


def choose_control(names: Sequence[str], given: str | None, logged: Sequence[str]) -> str | None:
    """The one that was `given`, else the one that was `logged`, else the one with a usual name.

    It is None where several fit, or none.
    """
    if given is not None:
        check_choice("control", given, names)
        return given
    called_so = [name for name in names if snake(name) == "control"]
    with_the_word = [name for name in names if "control" in snake(name).split("_")]
    usual = [name for name in names if name.casefold() in CONTROL_NAMES]
    fitting = logged or called_so or with_the_word or usual
    return fitting[0] if len(fitting) == 1 and fitting[0] in names else None
