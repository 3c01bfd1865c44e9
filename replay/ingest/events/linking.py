"""Linking events that were logged apart. The rules that hold for every log are enforced here, once
its roles are chosen: docs/contributing.md lists them."""

import shlex
from collections import Counter
from dataclasses import dataclass, field, replace

from replay.errors import ReplayError, check_choice
from replay.ingest.events import arms, clicks, people
from replay.ingest.events.activity import Activity, Traits
from replay.ingest.events.attribution import seconds
from replay.ingest.events.orders import Orders
from replay.ingest.events.repeats import without_repeats
from replay.ingest.events.showings import showings_of, with_pages_joined, with_showings
from replay.ingest.workspace import Workspace
from replay.naming import snake
from replay.notices import listed, logger
from replay.system.database import Database, Relation, literal


@dataclass(frozen=True)
class JoinRules:
    """How events are linked. A store keeps them as they were last given."""

    click_window: str
    order_window: str
    missing: str | None
    experiment: str | None
    #: Whether this is the whole log. One day of it may lack clicks, orders or an experiment.
    is_strict: bool
    #: Whether the values of repeated clicks are running totals, if the user has said.
    running_totals: bool | None = None
    repeats_keep_time: bool = False
    #: Whether an earlier import named the same experiment.
    knows_experiment: bool = False

    def __post_init__(self) -> None:
        seconds("--click-window", self.click_window)
        seconds("--order-window", self.order_window)

    @property
    def is_other(self) -> str:
        """SQL for whether a list or an assignment belongs to another experiment. A list that was
        kept stays, whichever experiment a later import names."""
        chosen = f"if(kind = 'shown', chosen, {literal(self.experiment)})"
        return f"coalesce(trial <> {chosen} AND trial_name IS DISTINCT FROM {chosen}, false)"


@dataclass
class Linked:
    #: Its impressions are single showings. Its clicks, and the orders among them, which are
    #: `later`, name theirs and a position in it.
    activity: Activity
    counts: Counter[str] = field(default_factory=Counter)
    #: SQL for the store's files of orders and of assignments, if it has such.
    orders: str | None = None
    assigned: str | None = None


def _check_one_experiment(label: str, found: dict[str, str | None], rules: JoinRules) -> None:
    """`found` has each experiment, with its name if it goes by an id. One that an earlier import
    named may be absent. So may all of them, from days before any test."""
    names, chosen = sorted(name or trial for trial, name in found.items()), rules.experiment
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
    if chosen is None or chosen in found or rules.knows_experiment:
        return
    if names:
        check_choice("--experiment", chosen, names)
    elif rules.is_strict:
        raise ReplayError(
            f"--experiment {chosen}: {label} names no such experiment. Name the column of "
            "experiments with --map trial=COLUMN, or leave this out."
        )


def of_experiment(
    workspace: Workspace, activity: Activity, rules: JoinRules
) -> tuple[Activity, int]:
    """Without what belongs to other experiments, and how many impressions that is.

    Impressions of several trials may share a store, since each says which it is of.
    """
    db, found = workspace.db, dict[str, str | None]()
    for rows in filter(None, (activity.people, rules.experiment and activity.shown)):
        found |= db.rows(f"SELECT DISTINCT trial, trial_name FROM {rows} WHERE trial <> ''")
    _check_one_experiment(workspace.label, found, rules)
    if rules.experiment is None:
        return activity, 0
    others = f"SELECT count(DISTINCT impression) FROM {activity.shown} WHERE {rules.is_other}"
    kinds = {kind: rows for kind, rows in activity.kinds.items() if kind in ("shown", "people")}
    own = {kind: db.view(f"FROM {rows} WHERE NOT {rules.is_other}") for kind, rows in kinds.items()}
    return activity.having(own), db.value(others)


def _with_own_clicks(activity: Activity, traits: Traits) -> Activity:
    """Where a row says both what was shown and that it was clicked, that is a click too."""
    clicked = f"FROM {activity.shown} WHERE clicked"
    has_apart = activity.clicks or activity.orders
    if not (has_apart and traits.has("clicks on what was shown", clicked)):
        return activity
    own = f"SELECT * REPLACE (coalesce(click_time, time) AS click_time) FROM ({clicked})"
    of_clicks = dict.fromkeys(activity.measured["clicks"] + activity.measured["shown"])
    measured = activity.measured | {"clicks": [*of_clicks]}
    if activity.clicks:
        own += f" UNION ALL BY NAME FROM {activity.clicks}"
    return replace(activity, clicks=traits.db.view(own), measured=measured)


def _with_variants_named(db: Database, shown: Relation) -> Relation:
    """An item that a list has in two variants goes by both its id and its variant."""
    if not db.has_rows(f"FROM {shown} WHERE item_variant NOT NULL"):
        return shown
    twins = db.table(
        f"""SELECT id, item FROM {shown} GROUP BY ALL
        HAVING min(position) < max(position)
            AND min(coalesce(item_variant, '')) < max(coalesce(item_variant, ''))"""
    )
    has_twin = f"item_variant NOT NULL AND hash(id, item) IN (SELECT hash(id, item) FROM {twins})"
    named = f"if({has_twin}, concat(item, ' (', item_variant, ')'), item)"
    return db.view(f"SELECT * REPLACE ({named} AS item) FROM {shown}")


def _showings(workspace: Workspace, activity: Activity, linked: Linked, traits: Traits) -> Relation:
    """What was shown, with each row's showing and its ranker."""
    db, shown = workspace.db, activity.shown
    has_timed_clicks = bool(activity.clicks) and traits.has(
        "timed clicks", f"FROM {activity.clicks} WHERE click_time NOT NULL"
    )
    showings = db.table(f"FROM {showings_of(shown, by_query=has_timed_clicks)}")
    showings = with_pages_joined(db, shown, showings)
    linked.counts["further_showings"] = db.value(
        f"""SELECT count(DISTINCT id) - count(DISTINCT impression)
        FROM {showings} WHERE NOT (is_made OR is_later_page)"""
    )
    if not db.has_rows(f"FROM {activity.people} WHERE ranker <> '{arms.NO_ARM}'"):
        return with_showings(shown, showings)
    found = arms.one_at_a_time(workspace, activity.people, shown, traits)
    if not db.has_rows(f"FROM {found.rows}"):
        return with_showings(shown, showings)
    if workspace.reading.time_zone is None:
        arms.check_clocks(workspace, found.rows, showings)
    linked.counts += found.counts
    linked.assigned = f"""SELECT DISTINCT "user", ranker, time FROM {found.rows}
        WHERE ranker <> '{arms.NO_ARM}'"""
    showings = db.table(f"FROM {arms.with_arms(showings, found.rows)}")
    rows = with_showings(shown, showings, "assigned")
    ranker = "coalesce(ranker, assigned) AS ranker"
    return db.view(f"SELECT * EXCLUDE (assigned) REPLACE ({ranker}) FROM {rows}")


def _orders(
    workspace: Workspace, activity: Activity, placed: Relation, rules: JoinRules, traits: Traits
) -> Orders:
    orders = Orders(workspace, activity, traits)
    for metric in orders.values:
        if activity.measures("shown", metric) and activity.measures("clicks", metric):
            raise ReplayError(
                f"{workspace.label} has {metric} on its clicks, and so have the orders, so "
                "it would count twice. Leave the log's own out with --map value="
            )
    orders.use_one_currency(orders.currencies())
    orders.fill(rules.missing)
    orders.credit(placed, rules.order_window)
    orders.check_some_match(placed, rules.is_strict)
    return orders


def link(workspace: Workspace, activity: Activity, rules: JoinRules, traits: Traits) -> Linked:
    db, linked = workspace.db, Linked(activity)
    activity, linked.counts["other_experiments"] = of_experiment(workspace, activity, rules)
    activity, linked.counts["repeated_events"] = without_repeats(
        db, activity, rules.repeats_keep_time
    )
    kinds = activity.kinds.values()
    if any(db.has_rows(f"FROM {rows} WHERE visitor NOT NULL") for rows in kinds):
        activity = people.as_persons(db, activity)
    activity = _with_own_clicks(activity, traits)
    shown, events = _showings(workspace, activity, linked, traits), ""
    if activity.clicks or activity.orders:
        logged = activity.clicks or f"(FROM {activity.shown} LIMIT 0)"
        placed, counts = clicks.placed(
            workspace, logged, shown, rules.click_window, traits, rules.is_strict
        )
        linked.counts += counts
        events = f"SELECT *, false AS later FROM {placed}"
        if activity.orders:
            orders = _orders(workspace, activity, placed, rules, traits)
            linked.counts += orders.counts
            linked.orders = orders.as_stored
            events += f" UNION ALL BY NAME SELECT *, true AS later FROM ({orders.as_clicks})"
        events = f"(SELECT * EXCLUDE (id) REPLACE (id AS impression) FROM ({events}))"
    shown = _with_variants_named(db, shown)
    shown = f"(SELECT * EXCLUDE (id, start) REPLACE (id AS impression) FROM {shown})"
    linked.activity = replace(activity, shown=shown, clicks=events, orders="", people="")
    return linked
