"""The records that `Trial` gives to log. docs/records.md describes them."""

from dataclasses import replace

from replay.errors import ReplayError
from replay.ingest.roles.finding import CONTEXT, Mapped
from replay.ingest.roles.ranker_lists import RECORD_COLUMNS
from replay.ingest.vendors.base import Preset, Vendor, first_of
from replay.ingest.workspace import Table
from replay.trials import RECORD_FORMAT


def _preset(table: Table, mapped: Mapped) -> Preset:
    if "format" in table.columns:
        version = table.aggregate("max(try_cast(format AS INT))")
        if (version or 0) > RECORD_FORMAT:
            raise ReplayError(
                f"{table.label} has record format {version}, and this release reads up to format "
                f"{RECORD_FORMAT}. Upgrade dirv-replay."
            )
    # A request that was retried is logged twice under one id.
    roles = {"trial": "trial", "trial_method": "method", "lists": first_of(table, "lists")}
    roles |= dict.fromkeys(("impression", "event_id"), "impression")
    optional = {role: role for role in ("ranker", "user", "split", "explored", "control")}
    optional["team"] = "teams"
    used = table.filled(c for c in optional.values() if c in table.columns)
    roles |= {role: column if column in used else "" for role, column in optional.items()}
    context = frozenset(column for column in table.columns if column.startswith(CONTEXT))
    return Preset(replace(table, unguessed=context), roles)


RECORDS = Vendor(known_by=tuple(RECORD_COLUMNS), preset=_preset)
