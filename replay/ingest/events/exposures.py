"""From events: which user is in which arm, and which anonymous id is whose."""

import re
import shlex
from collections import Counter
from dataclasses import replace

from replay.column_names import ARMS
from replay.errors import ReplayError
from replay.ingest.events.arms import NO_ARM, OFF, ON
from replay.ingest.events.assignments import experiment_column, ids_of, people_rows
from replay.ingest.formats.cells import Column
from replay.ingest.roles.fields import Fields
from replay.ingest.roles.finding import Mapped, ending_in, find_column, find_role
from replay.ingest.roles.shapes import Rows
from replay.ingest.vendors.base import KIND, Event, Preset, Vendor
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.notices import listed
from replay.system.database import literal, literals, name

_ARM, _TRIAL, _TRIAL_NAME = "arm named", "experiment named", "name of the experiment"
_LAST_PART = "[-_:/.=][^-_:/.=]*$"


def _experiments_of(arms: list[str]) -> dict[str, str]:
    """The experiment of each arm whose name begins with it, as in rank-old.

    An arm's own name may have several parts, as variant_1 has. That leaves it, or the control,
    alone in an experiment. Such an arm joins the experiment whose name its own extends or shortens.
    """
    found = {arm: re.sub(_LAST_PART, "", arm) for arm in arms}
    sizes = Counter(found.values())
    for arm, own in found.items():
        start = arm.rpartition("-")[0]
        shorter = [
            other
            for other in sizes
            if re.match(f"{re.escape(other)}[-_:/.=]", own) and 1 in (sizes[own], sizes[other])
        ]
        if shorter:
            found[arm] = max(shorter, key=len)
        elif start and all(sizes[e] == 1 for e in sizes if e.startswith(f"{start}-")):
            found[arm] = start if sum(a.startswith(f"{start}-") for a in arms) > 1 else own
    return found


def _experiment_of(table: Table, arm: str) -> str:
    found = _experiments_of(table.distinct(arm))
    arms, experiments = (f"({literals(names)}::VARCHAR[])" for names in (found, found.values()))
    return f"{experiments}[list_position({arms}, {arm})]"


def _one_among(arms: Column, vendor: Vendor, chosen: str | None) -> str:
    """SQL for the one arm in a list. `chosen` is the start of its name, or all arms as A,B."""
    texts = f"{arms.sql}::VARCHAR[]" if arms.is_list else f"[{arms.text}]"
    table = arms.table
    labels = table.distinct(f"unnest({texts})")
    if chosen is not None:
        is_named = f"list_contains({literals(chosen.split(','))}, arm)"
        texts = (
            f"list_filter({texts}, lambda arm: starts_with(arm, {literal(chosen)}) OR {is_named})"
        )
    if table.aggregate(f"max(len({texts})) > 1"):
        starts = [re.sub(_LAST_PART, "", label) for label in labels]
        usual = [arm for arm in vendor.usual_arms if arm in labels]
        shared = [start for start in starts if starts.count(start) > 1]
        on_all = (f"bool_and(list_contains({texts}, {literal(label)}))" for label in labels[:20])
        are_on_all = table.aggregates(*on_all)
        varying = [label for label, always in zip(labels, are_on_all, strict=False) if not always]
        example = ",".join(usual if usual[1:] else shared[:1] or varying[:2] or labels[:1])
        raise ReplayError(
            f"{table.label}: an event has several arms in column {arms.name!r}, which holds "
            f"{listed(labels, 20)}. Name one experiment by the start of its arms' names, or list "
            f"its arms, as with --experiment {shlex.quote(example)}"
        )
    return f"({texts})[1]"


def with_own_arms(preset: Preset, vendor: Vendor, mapped: Mapped, chosen: str | None) -> Preset:
    """Where any event says which arms its user is in, the chosen experiment's is the ranker."""
    table, arms = preset.table, Fields(preset.table).present(vendor.arms)
    named = [find_column(table, given) for given in mapped.columns("ranker")]
    flags = _by_experiment(table, vendor.own_arm_by_column)
    if arms and named in ([], [arms[0].name]):
        column, arm = arms[0].name, _one_among(arms[0], vendor, chosen)
    elif chosen in flags:
        column, arm = flags[chosen], Column(table, flags[chosen]).text
        if {*table.distinct(arm)} - {*vendor.off_and_on}:
            arm = f"nullif({arm}, {literal(vendor.off_and_on[0])})"
    else:
        return preset
    table = table.extended({_TRIAL: f"if({arm} NOT NULL, {literal(chosen)}, NULL)"})
    roles = {**preset.roles, "ranker": column, "trial": _TRIAL}
    return preset._replace(table=table.replaced(column, arm), roles=roles)


def _by_experiment(table: Table, pattern: str) -> dict[str, str]:
    found = (re.fullmatch(pattern, column) for column in table.columns if pattern)
    return {match[1]: match[0] for match in found if match}


def _declared(table: Table, vendor: Vendor) -> list[dict[str, str]]:
    """For each arm that an exposure can name, SQL for it and for its experiment."""
    fields = Fields(table)
    arm, trial = fields.text(vendor.arm), fields.text(vendor.experiment)
    if vendor.unsets:
        arm = f"coalesce({arm}, if({trial} NOT NULL, '{NO_ARM}', NULL))"
    first = {_ARM: arm, _TRIAL: trial if vendor.experiment else _experiment_of(table, arm)}
    return [
        first | {_TRIAL_NAME: fields.text(vendor.experiment_name)},
        *(
            {_ARM: Column(table, column).text, _TRIAL: literal(experiment)}
            for experiment, column in _by_experiment(table, vendor.arm_by_column).items()
        ),
    ]


def _by_column(
    table: Table, vendor: Vendor, mapped: Mapped, chosen: str | None
) -> list[dict[str, str]]:
    """As `_declared`, from the column that the user names, or that has a usual name."""
    found = (table.filled(ending_in(table, [ending])) for ending in ARMS)
    usual = [] if mapped.columns("ranker") else next(filter(None, found), [])
    if usual[1:]:
        raise ReplayError(
            f"{table.label}: the columns {listed(usual)} each name an arm. Choose with --map "
            "ranker=COLUMN."
        )
    if not (column := usual[0] if usual else find_role(table, "ranker", mapped)):
        return []
    arms, fields = Column(table, column), Fields(table)
    if arms.is_list:
        arm = f"regexp_replace({_one_among(arms, vendor, chosen)}, '^.*[:=]', '')"
        return [{_ARM: arm, _TRIAL: literal(chosen)}]
    # A column that is named after one experiment holds no other's arms.
    if not snake(column).endswith(ARMS) and snake(column) not in vendor.arm:
        return [{_ARM: arms.text, _TRIAL: literal(chosen)}]
    named = (experiment_column(table, mapped), *ending_in(table, ["experiment_name"]))
    trial, *other = (fields.text((snake(one or ""),)) for one in named)
    trial = f"coalesce({fields.text(vendor.experiment)}, {trial})"
    return [{_ARM: arms.text, _TRIAL: trial, _TRIAL_NAME: next(iter(other), literal(None))}]


def _no_arms(table: Table, preset: Preset, chosen: str | None) -> ReplayError:
    own = [c for c in table.filled(table.columns) if c not in preset.roles.values()]
    own = [column for column in own if column not in table.unguessed and column[:2] != "__"]
    likely = max(
        own,
        default="COLUMN",
        key=lambda c: (c.endswith(f".{chosen}"), bool(re.search("(?i)exp|vari|flag|arm", c))),
    )
    flag = shlex.quote(f"ranker={likely}")
    return ReplayError(
        f"{table.label}: its exposures name no arm in the usual place. They have the columns "
        f"{listed(own)}. Name the one with the arms, as with --map {flag}"
    )


def people_of(preset: Preset, vendor: Vendor, mapped: Mapped, chosen: str | None) -> list[Rows]:
    """Unless the user names the arms' column, only exposures count. A click's `variant` is more
    often a product's."""
    usual, table = preset.under(mapped), preset.table
    table = table.where(f"{KIND} IS DISTINCT FROM '{Event.IMPRESSION}'")
    ids, found = ids_of(table, usual), []
    if all(ids.values()):
        both = " AND ".join(f"{name(column or '')} NOT NULL" for column in ids.values())
        found.append(people_rows(table, ids, both))
        if vendor.distinct_id:  # A server logs a user's id as a guest's.
            found.append(people_rows(table, dict.fromkeys(ids, ids["user"]), both))
    if not mapped.columns("ranker"):
        table = table.where(f"{KIND} = '{Event.EXPOSURE}'")
    if not any(ids.values()) or not table.aggregate("count(*)"):
        return found
    named, follows_spec = [], bool(vendor.arm) and not mapped.columns("ranker")
    if follows_spec:
        named = [table.extended(cells) for cells in _declared(table, vendor)]
    if not any(one.filled([_ARM, _TRIAL]) for one in named):
        arms = _by_column(table, vendor, mapped, chosen)
        named = [table.extended(cells) for cells in arms]
    if follows_spec and not named:
        raise _no_arms(table, preset, chosen)
    states = zip(vendor.off_and_on, (OFF, ON), strict=False)
    cases = "".join(f" WHEN {name(_ARM)} = {literal(arm)} THEN '{state}'" for arm, state in states)
    for one in (one for one in named if one.filled([_ARM])):
        columns = {"ranker": _ARM, "trial": _TRIAL, "time": find_role(table, "time", usual)}
        columns["trial_name"] = _TRIAL_NAME if _TRIAL_NAME in one.columns else None
        rows = people_rows(one, ids | columns, f"{name(_ARM)} NOT NULL")
        found.append(replace(rows, state=f"CASE{cases} END" if cases else "NULL"))
    return found
