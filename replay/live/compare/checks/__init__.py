"""The checks of an A/B log. `base` says how to add one."""

from replay.live.compare.checks.activity import ActivityCheck
from replay.live.compare.checks.assumption import AssumptionCheck, PastTests
from replay.live.compare.checks.base import Check
from replay.live.compare.checks.drift import Drift
from replay.live.compare.checks.fade import Fade
from replay.live.compare.checks.heavy_user import HeavyUser
from replay.live.compare.checks.length import Length
from replay.live.compare.checks.limits import Limits
from replay.live.compare.checks.order_delay import OrderDelay
from replay.live.compare.checks.several_rankers import SeveralRankers
from replay.live.compare.checks.split import SampleRatioCheck
from replay.live.compare.checks.total import Total
from replay.live.compare.checks.values import ValuesCheck
from replay.live.compare.estimators import ESTIMATORS

#: They run in this order, and each sees what the earlier ones found.
CHECKS: list[Check] = [
    SampleRatioCheck(),
    ActivityCheck(),
    SeveralRankers(),
    Drift(),
    ValuesCheck(),
    *map(AssumptionCheck, ESTIMATORS),
    PastTests(),
    HeavyUser(),
    OrderDelay(),
    Total(),
    Fade(),
    Limits(),
    Length(),
]
