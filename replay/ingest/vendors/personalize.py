"""Amazon Personalize, whose events each carry the list in which their item stood.

https://docs.aws.amazon.com/personalize/latest/dg/interactions-datasets.html
"""

from replay.ingest.formats.cells import Column
from replay.ingest.formats.lists import entries, find_separator
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.vendors.base import KIND, Event, Preset, Vendor
from replay.ingest.workspace import Table
from replay.notices import logger
from replay.system.database import name


def _preset(table: Table, mapped: Mapped) -> Preset:
    """A table that merely has the same columns is left as it is."""
    column = find_column(table, "impression") or find_column(table, "impressions")
    item = find_column(table, "item_id")
    if not column or not item or KIND not in table.columns or find_role(table, "position", mapped):
        return Preset(table, {})
    carried, own = Column(table, column), Column(table, item).text
    items = f"{entries(carried, find_separator(carried))}::VARCHAR[]"
    has_own = f"bool_or(len({items}) > 1 AND list_contains({items}, {own}))"
    if not table.aggregate(has_own):
        return Preset(table, {})
    logger.warning(
        f"{table.label} has a list only where it was clicked. Impressions without a click are "
        "missing, so every value per impression is too high."
    )
    source = f"(SELECT *, {items} AS __items FROM {table.view})"
    named = 'CASE WHEN len(__items) > 0 THEN __serial::VARCHAR END AS "list id"'
    value = find_column(table, "event_value") or ""
    sql = f"""SELECT * EXCLUDE (__items) REPLACE ({own} AS {name(item)}), {named} FROM {source}
        UNION ALL BY NAME
        SELECT * EXCLUDE ({", ".join(["__items", *map(name, filter(None, [value]))])})
            REPLACE (unnest(__items) AS {name(item)}, '{Event.IMPRESSION}' AS {KIND}),
            {named}, generate_subscripts(__items, 1) AS "item position" FROM {source}"""
    roles = {"impression": "list id", "item": item, "position": "item position"}
    return Preset(table.derive(sql), roles | ({"value": value} if value else {}))


INTERACTIONS = Vendor(
    known_by=("event_type", "item_id", "impression|impressions"), carries_lists=True, preset=_preset
)
