"""Replay ranking logs to find which comparison method needs the least traffic.

The names in `__all__` are the public API. Each is imported on first use, to keep start-up quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from replay.errors import ReplayError
from replay.system import forks as _forks  # noqa: F401  It notes the process that loaded the package.

if TYPE_CHECKING:
    from replay.api.compare import compare as compare
    from replay.api.demo import demo as demo
    from replay.api.forecast import forecast as forecast
    from replay.api.import_log import import_log as import_log
    from replay.api.inspect import inspect as inspect
    from replay.api.paper import reproduce_paper as reproduce_paper
    from replay.api.report import write_report as write_report
    from replay.api.run import run as run
    from replay.api.screen import screen as screen
    from replay.api.simulate import simulate as simulate
    from replay.api.sql import connect as connect
    from replay.api.sql import sql as sql
    from replay.api.train_variance import train_variance as train_variance
    from replay.live.experiment.experiment import Experiment as Experiment
    from replay.live.trial import Trial as Trial
    from replay.methods.protocol import Method as Method
    from replay.report.display import Results as Results
    from replay.variance.model import VarianceModel as VarianceModel

__version__ = "0.2.0"

_MODULES = {
    "Experiment": "live.experiment.experiment",
    "Method": "methods.protocol",
    "Results": "report.display",
    "Trial": "live.trial",
    "VarianceModel": "variance.model",
    "compare": "api.compare",
    "connect": "api.sql",
    "demo": "api.demo",
    "forecast": "api.forecast",
    "import_log": "api.import_log",
    "inspect": "api.inspect",
    "reproduce_paper": "api.paper",
    "run": "api.run",
    "screen": "api.screen",
    "simulate": "api.simulate",
    "sql": "api.sql",
    "train_variance": "api.train_variance",
    "write_report": "api.report",
}
__all__ = ["ReplayError", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'replay' has no attribute {name!r}")
    return getattr(importlib.import_module(f"replay.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
