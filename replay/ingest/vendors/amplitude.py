"""Amplitude. It leaves the names of a shop's events to the shop, but for that of its revenue.

https://amplitude.com/docs/feature-experiment/under-the-hood/event-tracking
https://amplitude.com/docs/data/sources/instrument-track-revenue
"""

from replay.ingest.vendors.base import Event, Vendor

EXPORT = Vendor(
    known_by=("event_type", "event_time", "event_properties"),
    name=("event_type",),
    events={
        Event.ORDER: ("revenue_amount",),
        Event.EXPOSURE: (
            "exposure",
            "experiment_exposure",
            "experiment_impression",
            "experiment_assignment",
        ),
    },
    marks_revenue=("event_properties.$revenue", "event_properties.$price"),
    revenue_type=("event_properties_revenue_type",),
    visitor=("device_id",),
    user=("user_id",),
    time=("event_time",),
    event_id=("insert_id", "uuid"),
    arm=("event_properties_variant", "event_properties_experiment_variant"),
    experiment=("event_properties_flag_key", "event_properties_experiment_flag_key"),
    arm_by_column=r"event_properties\.(?:\[Experiment\] )?(.+)\.variant",
    off_and_on=("off", "on"),
    unsets=True,
    parameters="event_properties_",
    has_free_names=True,
    item=("event_properties_product_id",),
    currency=("event_properties_currency",),
    price=("event_properties_price",),
    quantity=("event_properties_quantity",),
    total=("event_properties_revenue",),
)
