"""What each vendor's export looks like, a file for each. `base` explains the declarations."""

from replay.ingest.vendors import (
    algolia,
    amplitude,
    ga4,
    google_retail,
    metarank,
    mixpanel,
    personalize,
    posthog,
    segment,
    trial,
    ubi,
)
from replay.ingest.vendors.base import Vendor
from replay.ingest.workspace import Table
from replay.naming import snake

#: A table is of the first that it has the columns of.
VENDORS = (
    trial.RECORDS,
    ubi.EVENTS,
    ubi.QUERIES,
    ga4.EXPORT,
    ga4.UNNESTED,
    segment.EXPORT,
    segment.WAREHOUSE,
    algolia.EVENTS,
    google_retail.EXPORT,
    amplitude.EXPORT,
    mixpanel.EXPORT,
    mixpanel.WAREHOUSE,
    posthog.EXPORT,
    metarank.EVENTS,
    algolia.SEARCHES,
    personalize.INTERACTIONS,
)


def vendor_of(table: Table) -> Vendor:
    """A table that no vendor wrote gets one that declares nothing."""
    columns = {snake(part) for c in table.columns for part in (c, c.partition(".")[0])}
    return next((vendor for vendor in VENDORS if vendor.fits(columns)), Vendor())
