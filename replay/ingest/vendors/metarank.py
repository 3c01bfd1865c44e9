"""Metarank. Its rankings and its interactions may be in one file or in two.

https://docs.metarank.ai/reference/event-schema
"""

from dataclasses import replace

from replay.ingest.formats.cells import Column
from replay.ingest.roles.finding import Mapped
from replay.ingest.vendors.base import Event, Preset, Vendor
from replay.ingest.workspace import Table


def _preset(table: Table, mapped: Mapped) -> Preset:
    own, shown = (
        Column(table, column).text if column in table.columns else "NULL"
        for column in ("id", "ranking")
    )
    table = table.extended({"ranking id": f"if(event = 'ranking', {own}, {shown})"})
    own_fields = frozenset(column for column in table.columns if column.endswith(".fields.value"))
    roles = {"impression": "ranking id", "item": "items.id", "clicks.item": "item"}
    if "fields.count" in table.columns:
        roles["quantity"] = "fields.count"
    return Preset(replace(table, unguessed=own_fields), roles)


EVENTS = Vendor(
    known_by=("event", "id", "items_id|ranking"),
    name=("type", "event"),
    events={Event.IMPRESSION: ("ranking",), Event.CLICK: ("click",), Event.ORDER: ("purchase",)},
    preset=_preset,
)
