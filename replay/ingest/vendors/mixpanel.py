"""Mixpanel's raw export, and its table in a warehouse. A shop names its own events.

https://docs.mixpanel.com/docs/tracking-methods/id-management/identifying-users-original
https://docs.mixpanel.com/reference/event-deduplication
"""

from dataclasses import replace

from replay.ingest.vendors.base import Event, Vendor

EXPORT = Vendor(
    known_by=("event", "properties_distinct_id", "properties_time"),
    name=("event",),
    events={
        Event.EXPOSURE: ("experiment_started",),
        Event.MERGE: ("identify", "create_alias", "merge"),
    },
    visitor=("properties_device_id",),
    user=("properties_user_id", "properties_identified_id"),
    distinct_id=("properties_distinct_id",),
    guest_prefix="$device:",
    earlier_id=("properties_anon_id", "properties_anon_distinct_id", "properties_distinct_ids"),
    later_id=("properties_alias", "properties_distinct_ids"),
    time=("properties_time",),
    event_id=("properties_insert_id",),
    repeats_keep_time=True,
    arm=("properties_variant_name",),
    experiment=("properties_experiment_name",),
    parameters="properties_",
    has_free_names=True,
)
WAREHOUSE = replace(
    EXPORT,
    known_by=("event_name", "distinct_id", "time", "properties"),
    name=("event_name",),
    visitor=("device_id", *EXPORT.visitor),
    user=("user_id", *EXPORT.user),
    distinct_id=("distinct_id",),
    time=("time",),
    event_id=("insert_id",),
)
