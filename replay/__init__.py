"""Replay ranking logs to find which comparison method needs the least traffic.

The names in `__all__` are the public API. Each is imported on first use, to keep start-up quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from replay.errors import ReplayError

if TYPE_CHECKING:
    from replay.commands.demo import demo
    from replay.commands.importing import import_log
    from replay.commands.inspecting import inspect
    from replay.commands.paper import reproduce_paper
    from replay.commands.querying import sql
    from replay.commands.reporting import write_report
    from replay.commands.running import run
    from replay.commands.simulating import simulate
    from replay.commands.training import train_variance
    from replay.experiment import Experiment
    from replay.methods.plugin import Method
    from replay.report.results import Results
    from replay.variance.model import VarianceModel

__version__ = "0.1.0"

__all__ = [
    "Experiment",
    "Method",
    "ReplayError",
    "Results",
    "VarianceModel",
    "demo",
    "import_log",
    "inspect",
    "reproduce_paper",
    "run",
    "simulate",
    "sql",
    "train_variance",
    "write_report",
]

_MODULES = {
    "Experiment": "experiment",
    "Method": "methods.plugin",
    "Results": "report.results",
    "VarianceModel": "variance.model",
    "demo": "commands.demo",
    "import_log": "commands.importing",
    "inspect": "commands.inspecting",
    "reproduce_paper": "commands.paper",
    "run": "commands.running",
    "simulate": "commands.simulating",
    "sql": "commands.querying",
    "train_variance": "commands.training",
    "write_report": "commands.reporting",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'replay' has no attribute {name!r}")
    return getattr(importlib.import_module(f"replay.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
