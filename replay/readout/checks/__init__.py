"""The checks of an A/B log. `base` says how to add one."""

from replay.readout.checks.activity import Activity
from replay.readout.checks.assumption import Assumption
from replay.readout.checks.base import Check
from replay.readout.checks.drift import Drift
from replay.readout.checks.fade import Fade
from replay.readout.checks.heavy_user import HeavyUser
from replay.readout.checks.length import Length
from replay.readout.checks.limits import Limits
from replay.readout.checks.order_delay import OrderDelay
from replay.readout.checks.past_tests import PastTests
from replay.readout.checks.several_rankers import SeveralRankers
from replay.readout.checks.split import Split
from replay.readout.checks.total import Total
from replay.readout.checks.values import Values
from replay.readout.estimators import ESTIMATORS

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
