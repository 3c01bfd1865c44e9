"""The checks of an A/B log. `base` says how to add one."""

from replay.compare.checks.activity import Activity
from replay.compare.checks.assumption import Assumption, PastTests
from replay.compare.checks.base import Check
from replay.compare.checks.drift import Drift
from replay.compare.checks.fade import Fade
from replay.compare.checks.heavy_user import HeavyUser
from replay.compare.checks.length import Length
from replay.compare.checks.limits import Limits
from replay.compare.checks.order_delay import OrderDelay
from replay.compare.checks.several_rankers import SeveralRankers
from replay.compare.checks.split import Split
from replay.compare.checks.total import Total
from replay.compare.checks.values import Values
from replay.compare.estimators import ESTIMATORS

#: They run in this order, and each sees what the earlier ones found.
CHECKS: list[Check] = [
    Split(),
    Activity(),
    SeveralRankers(),
    Drift(),
    Values(),
    *map(Assumption, ESTIMATORS),
    PastTests(),
    HeavyUser(),
    OrderDelay(),
    Total(),
    Fade(),
    Limits(),
    Length(),
]
