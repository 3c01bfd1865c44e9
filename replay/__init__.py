"""Replay ranking logs to find which comparison method needs the least traffic.

The names in `__all__` are the public API. Each is imported on first use, to keep start-up quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from replay.errors import ReplayError
from replay.system import forks as _forks  # noqa: F401  It notes the process that loaded the package.

# Two folders are named as their commands. Python binds a folder's name here when it first loads
# it, so load both now, while they are empty, and leave the names to the functions.
for _folder in ("compare", "screen"):
    importlib.import_module(f"replay.{_folder}")
    del globals()[_folder]

if TYPE_CHECKING:
    from replay.commands.compare import compare as compare
    from replay.commands.demo import demo as demo
    from replay.commands.forecast import forecast as forecast
    from replay.commands.import_log import import_log as import_log
    from replay.commands.inspect import inspect as inspect
    from replay.commands.output import write_report as write_report
    from replay.commands.paper import reproduce_paper as reproduce_paper
    from replay.commands.run import run as run
    from replay.commands.screen import screen as screen
    from replay.commands.simulate import simulate as simulate
    from replay.commands.sql import connect as connect
    from replay.commands.sql import sql as sql
    from replay.commands.train_variance import train_variance as train_variance
    from replay.methods.plugin import Method as Method
    from replay.report.display import Results as Results
    from replay.serving.experiment.experiment import Experiment as Experiment
    from replay.serving.trial import Trial as Trial
    from replay.study.models.variance.model import VarianceModel as VarianceModel

__version__ = "0.1.0"

_MODULES = {
    "Experiment": "serving.experiment.experiment",
    "Method": "methods.plugin",
    "Results": "report.display",
    "Trial": "serving.trial",
    "VarianceModel": "study.models.variance.model",
    "compare": "commands.compare",
    "connect": "commands.sql",
    "demo": "commands.demo",
    "forecast": "commands.forecast",
    "import_log": "commands.import_log",
    "inspect": "commands.inspect",
    "reproduce_paper": "commands.paper",
    "run": "commands.run",
    "screen": "commands.screen",
    "simulate": "commands.simulate",
    "sql": "commands.sql",
    "train_variance": "commands.train_variance",
    "write_report": "commands.output",
}
__all__ = ["ReplayError", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'replay' has no attribute {name!r}")
    return getattr(importlib.import_module(f"replay.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
