"""PostHog. The fields of its ecommerce spec all have usual names.

https://posthog.com/docs/data/event-spec/ecommerce-events
"""

from replay.ingest.vendors.base import Event, Vendor

EXPORT = Vendor(
    known_by=("event", "distinct_id", "timestamp", "properties"),
    name=("event",),
    events={
        Event.IMPRESSION: ("product_list_viewed", "product_list_filtered"),
        Event.CLICK: ("product_clicked",),
        Event.ORDER: ("order_completed",),
        Event.REFUND: ("order_refunded",),
        Event.CANCELLATION: ("order_cancelled",),
        Event.SEARCH: ("products_searched",),
        Event.EXPOSURE: ("feature_flag_called", "experiment_exposure"),
        Event.MERGE: ("identify", "create_alias", "merge_dangerously"),
    },
    visitor=("properties_device_id",),
    user=("properties_user_id",),
    distinct_id=("distinct_id",),
    earlier_id=("properties_anon_distinct_id",),
    later_id=("properties_alias",),
    time=("timestamp",),
    event_id=("uuid", "properties_insert_id"),
    arm=("properties_feature_flag_response",),
    experiment=("properties_feature_flag",),
    own_arm_by_column=r"properties\.\$feature/(.+)",
    off_and_on=("false", "true"),
    parameters="properties_",
    has_free_names=True,
)
