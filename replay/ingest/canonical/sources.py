"""From a log's tables to its rows of each kind, and the columns that play each role."""

import shlex
from collections import Counter
from dataclasses import replace

from replay.column_names import LABELS, is_duration, is_loose_id, may_name_a_person
from replay.errors import ReplayError
from replay.ingest.canonical.sorting import Given, Sources, sorted_out
from replay.ingest.events import assignments
from replay.ingest.events.event_rows import outcomes_of
from replay.ingest.events.orders import mixed_currencies
from replay.ingest.formats.cells import Column
from replay.ingest.roles import order_rows
from replay.ingest.roles.finding import (
    Mapped,
    Roles,
    find_column,
    find_kept,
    find_role,
    find_roles,
    missing_role,
    without_item_fields,
)
from replay.ingest.roles.ids import find_nobody, person
from replay.ingest.roles.order_rows import is_money
from replay.ingest.roles.shapes import SAY_CLICKS, Shaped, reshape
from replay.ingest.vendors.base import Preset
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.notices import listed, logger
from replay.store.manifest import Store
from replay.system.database import name

_OF_LOG = ("impression", "query", "position", "item", "time", "team", *LABELS)
_OF_LOG += ("list", "item_variant", "event_id", "offset")
#: The names of a column that says how often a row was shown.
_SHOWINGS = ("impressions", "impression_count", "n_impressions", "num_impressions", "views")
#: What research sets call the column of clicks.
_OUTCOMES = ("label", "labels", "target", "y", "feedback")
#: The column that stands for an impression's id, where a list goes by its user.
_SHOWING = "list shown to a user"


def _by_person(log: Preset, roles: Roles, counts: Counter[str]) -> Table:
    """Gives a list without an id one made of its user and its name. A list that has neither an id
    nor a user, as under a refused consent, is left out."""
    table = log.table

    def text(*wanted: str) -> str:
        columns = (Column(table, roles.columns[r]) for r in wanted if r in roles.columns)
        texts = [f"nullif({column.text}, '')" for column in columns]
        return f"coalesce({', '.join([*texts, 'NULL::VARCHAR'])})"

    ids = (Column(table, roles.columns[r]) for r in ("visitor", "user") if r in roles.columns)
    own, who = text("impression"), f"coalesce({', '.join([*map(person, ids), 'NULL::VARCHAR'])})"
    made = f"concat_ws(' ', {who}, nullif({text('list')}, {text('query')}), {text('query')})"
    cells = {"__made": f"{own} IS NULL", _SHOWING: f"coalesce({own}, {made})"}
    known = f"coalesce({own}, {who}) NOT NULL"
    counts["events_without_user"] += table.aggregate(
        f"count(DISTINCT __serial) FILTER (NOT {known})"
    )
    return table.where(known).extended(cells)


def _log_roles(log: Preset, mapped: Mapped, clicks_apart: bool, dwell: bool) -> Roles:
    table, of_clicks = log.table, () if clicks_apart else (*SAY_CLICKS, *["click_time"] * dwell)
    if item := find_role(table, "item", log.under(mapped)):
        table = without_item_fields(table, item, has_outcomes=not clicks_apart)
    roles = find_roles(table, (*_OF_LOG, *of_clicks), log.under(mapped))
    if "ranker" in roles.columns and (trial := assignments.experiment_column(table, mapped)):
        roles = roles.giving(trial=roles.columns.get("trial", trial))
    ways = [role for role in reversed(SAY_CLICKS) if role in roles.columns]
    roles = roles.without(*sorted(ways, key=lambda role: not mapped.columns(role))[1:])
    for role in LABELS.keys() & roles.columns.keys():
        if not mapped.columns(role) and table.columns[roles.columns[role]].id in ("list", "array"):
            roles = roles.without(role)
    if "team" in roles.columns and roles.columns.get("ranker") == roles.columns["team"]:
        roles = roles.without("ranker")
    if "item" not in roles.columns:
        raise missing_role(table, "item")
    if not clicks_apart and not ways:
        raise missing_role(table, "clicked", _how_to_say_clicks(table, roles))
    return roles


def _how_to_say_clicks(table: Table, roles: Roles) -> str:
    hint = ", the kind of each event with --map action=COLUMN, or a table with --clicks"
    spent = [column for metric, column in roles.values.items() if is_duration(metric)]
    outcomes = [column for column in table.columns if snake(column) in _OUTCOMES]
    for column in outcomes or spent:
        flag = shlex.quote(f"clicked={column}")
        return f"{hint}. If 0 in {column!r} means no click, add --map {flag} to say so"
    return hint


def _check_days(table: Table, roles: Roles, mapped: Mapped) -> None:
    """A topic is compared with itself only while its items stay. In news they change each day."""
    topic, day = (roles.columns.get(role, "") for role in ("query", "time"))
    if mapped.columns("query") or "topic" not in snake(topic) or snake(day) not in ("day", "date"):
        return
    days = f"""SELECT count(DISTINCT {name(day)}) AS days FROM {table.view}
        GROUP BY {name(topic)}, {name(roles.columns["item"])}"""
    stays = table.db.value(f"SELECT avg((days > 1)::INT) > 0.5 FROM ({days})")
    if not stays and table.aggregate(f"count(DISTINCT {name(day)}) > 1"):
        by_day, by_topic = (shlex.quote(f"query={c}") for c in (f"{topic},{day}", topic))
        raise ReplayError(
            f"{table.label}: what a {topic} shows changes with the column {day!r}. To compare "
            f"rankings within a day, add --map {by_day} and, across days, --map {by_topic}"
        )


def _check_guests(table: Table, roles: Roles, mapped: Mapped) -> None:
    """Each impression of a guest without an id counts as a user, which narrows the intervals."""
    if "visitor" in roles.columns or mapped.columns("visitor"):
        return
    unused = [c for c in table.columns if may_name_a_person(c) and c not in roles.used]
    if unused and "user" in roles.columns:
        unused = table.where(f"{person(Column(table, roles.columns['user']))} IS NULL").filled(
            unused
        )
    if not unused:
        return
    question = (
        f"{table.label}: rows without a user have an id in {listed(unused)}. If it tells them "
        f"apart, add --map {shlex.quote(f'visitor={unused[0]}')} and, if not, --map visitor="
    )
    if "user" in roles.columns:
        raise ReplayError(question)
    logger.warning(question)  # `compare` decides nothing from a log that has no users at all.


def _check_no_sums(table: Table, roles: Roles) -> None:
    if "impression" in roles.columns or "clicked" not in roles.columns:
        return
    clicks = f"try_cast({name(roles.columns['clicked'])}::VARCHAR AS DOUBLE)"
    for column in (column for column in table.columns if snake(column) in _SHOWINGS):
        shown = f"try_cast({name(column)}::VARCHAR AS DOUBLE)"
        are_sums = f"max({shown}) > 1 AND bool_and({clicks} <= {shown})"
        if snake(column) == "views":  # It may be an item's popularity.
            are_sums += f" AND max({clicks}) > 1"
        if table.aggregate(are_sums):
            raise ReplayError(
                f"{table.label}: column {column!r} counts impressions, so its rows are sums, and "
                "not impressions. Export the log with a row for each ranking or item shown."
            )


def _shown(log: Preset, given: Given, sources: Sources, is_stored: bool) -> Roles:
    roles = _log_roles(log, given.mapped, sources.clicks_apart, given.dwell)
    roles = replace(roles, kept=find_kept(log.table, given.keep, roles.values))
    table, has_id = log.table, "impression" in roles.columns
    is_in_doubt = not log.roles and not (has_id and (roles.values or sources.clicks_apart))
    if not log.is_by_item:  # Its vendor has declared the roles.
        log.table.workspace.described.append(roles.describe(table, with_unused=is_in_doubt))
    find_nobody(table, roles)
    _check_guests(table, roles, given.mapped)
    _check_no_sums(table, roles)
    if not given.may_continue:
        _check_days(table, roles, given.mapped)
    is_loose, is_made = is_loose_id(roles.columns.get("impression", "")), "false"
    if sources.clicks_apart and (log.is_by_item or not has_id):
        has_person = bool({"user", "visitor"} & roles.columns.keys())
        if not has_id and not ("time" in roles.columns and has_person):
            raise missing_role(table, "impression", ", so that clicks can be joined to it")
        table, is_made = _by_person(log, roles, sources.counts), "__made"
        roles = roles.giving(impression=_SHOWING)
    shape = reshape(table, roles, is_stored, in_order="" in given.mapped.columns("position"))
    is_loose = is_loose or "__number" in shape.shown.table.columns
    is_numbered, of_items = "impression" not in roles.columns, shape.shown.roles
    if given.dwell and {"clicked", "time"} <= (columns := of_items.columns).keys():
        of_items = of_items.giving(click_time=columns.get("click_time", columns["time"]))
    shown = replace(
        shape.shown,
        roles=of_items,
        is_loose="true" if is_loose else is_made,
        is_made=is_made,
        is_numbered=is_numbered,
    )
    clicks = shape.clicks and replace(shape.clicks, is_numbered=is_numbered)
    sources.shown.append(Shaped(shown, clicks))
    return roles


def _check_alike(logs: list[Preset], found: list[Roles]) -> None:
    """Files that disagree on these roles would be mixed up in silence."""
    for role in ("impression", "query"):
        has = [role in roles.columns for roles in found]
        if any(has) and not all(has) and not logs[0].is_by_item:
            hint = f", since {logs[has.index(True)].table.label} has one"
            raise missing_role(logs[has.index(False)].table, role, hint)


def _check_one_currency(table: Table, mapped: Mapped, roles: Roles) -> None:
    """For values that stand on the rows of clicks. Those of orders may have a converted column."""
    column = find_role(table, "currency", mapped)
    for metric, value in roles.values.items():
        if column and is_money(metric) and table.columns[column].id == "varchar":
            worth = table.where(f"regexp_matches({name(value)}::VARCHAR, '[1-9]')")
            if len(found := worth.distinct(f"nullif(upper(trim({name(column)})), '')")) > 1:
                raise mixed_currencies(table.label, metric, found)


def _check_used(sources: Sources, tables: list[Table], mapped: Mapped) -> None:
    """A --map is never ignored."""
    used = {(role, column) for rows in sources.rows for role, column in rows.roles.columns.items()}
    for role, given in mapped.given_now:
        columns = {find_column(table, given) for table in tables}
        is_used = any((role, column) in used for column in columns)
        is_used |= role == "ranker" and any("ranker" in r.roles.columns for r in sources.people)
        if given and role in (*LABELS, "query", "team") and not is_used:
            raise ReplayError(
                f"--map {role}={given}: {tables[0].label} never fills that column where an "
                f"impression could take its {role} from. Name another column, or leave this out."
            )


def _check_kept(sources: Sources, given: Given, logs: list[Preset]) -> None:
    kept = {column for shape in sources.shown for column in shape.shown.roles.kept.values()}
    for asked in given.keep:
        if not any(find_column(log.table, asked) in kept for log in logs):
            raise ReplayError(
                f"--keep {asked}: the impressions of {logs[0].table.label} have no such column. "
                f"Theirs are {logs[0].table.listed_columns}."
            )


def _count_clicks_from_one(workspace: Workspace, sources: Sources) -> None:
    """Entries of a list count from 1, and clicks that name a position may count from 0."""
    by_position = [rows for rows in sources.clicks if "item" not in rows.roles.columns]
    if by_position and any(
        s.shown.roles.columns.get("position") == "__number" for s in sources.shown
    ):
        columns = [Column(r.table, r.roles.columns["position"]) for r in by_position]
        from_zero = any(c.table.aggregate(f"min({c.position()})") == 0 for c in columns)
        workspace.described.append(f"The clicks' positions count from {0 if from_zero else 1}.")
        for some in (sources.clicks, sources.orders):
            some[:] = [replace(rows, counts_from_zero=from_zero) for rows in some]


def find_sources(workspace: Workspace, given: Given, store: Store) -> Sources:
    """If the store keeps events, an import may bring clicks, orders or assignments alone."""
    mapped, continues = given.mapped, any(part.events for part in store.parts)
    found = sorted_out(given, continues)
    sources = found.sources
    sources.orders = [order_rows.of_table(table, mapped) for table in found.orders]
    sources.clicks_apart = bool(found.outcomes) or given.click_tables is not None
    is_stored = continues or sources.are_events
    roles = [_shown(log, given, sources, is_stored) for log in found.shown]
    _check_alike(found.shown, roles)
    for log, own in zip(found.shown, roles, strict=True):
        _check_one_currency(log.table, mapped, own)
    sources.columns = {**roles[0].columns} if roles else store.parts[-1].columns
    for preset in found.outcomes:
        clicks, orders = outcomes_of(preset, mapped, sources.columns)
        if clicks:
            _check_one_currency(preset.table, mapped, clicks.roles)
            sources.clicks.append(clicks)
        if orders:
            sources.orders.append(orders)
    _count_clicks_from_one(workspace, sources)
    if not continues:
        _check_used(sources, found.tables, mapped)
        _check_kept(sources, given, found.shown)
    if not sources.rows:
        raise ReplayError(
            f"{found.tables[0].label} has no impressions, clicks, orders or assignments that can "
            "be told. Name their events with --click-action or --value-action, and an order's "
            "amount with --map value=COLUMN."
        )
    if workspace.described:
        logger.info(" ".join(dict.fromkeys(workspace.described)))
    return sources
