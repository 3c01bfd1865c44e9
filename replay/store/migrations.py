"""Opening the manifest of a store that an earlier release wrote.

A store's Parquet files never change. `replay.ingest.migrations` has what an append must allow for.
"""

from typing import Any

FORMAT = 7


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """The manifest's fields in today's format, without its version."""
    fields = {**manifest}
    if (version := fields.pop("format")) < FORMAT:
        fields["traits"] = []  # So its next append joins all events, in today's columns.
    if version < 6:
        experiment = fields.get("rules", {}).get("experiment")
        fields["parts"] = [part | {"experiment": experiment} for part in fields["parts"]]
    return fields
