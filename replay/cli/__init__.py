"""The `replay` command: arguments and messages only. Each command calls one public function."""

import logging
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import replay
from replay.cli import experiments, readout, stores
from replay.errors import ReplayError
from replay.notices import logger
from replay.system.garbage import collect_garbage_seldom

#: The commands, under the headings of --help.
SECTIONS: dict[str, dict[str, Any]] = {
    "Start here": {
        "demo": experiments.demo,
        "import": stores.import_log,
        "inspect": stores.inspect,
    },
    "Which method should my next test use?": {
        "forecast": experiments.forecast,
        "run": experiments.run,
        "simulate": experiments.simulate,
    },
    "How do I run that test?": {},
    "Which ranker won?": {"compare": readout.compare},
    "More": {
        "sql": stores.sql,
        "report": experiments.report,
        "train-variance": stores.train_variance,
        "paper": experiments.paper,
    },
}
_SERVING = "Your service calls replay.Trial in Python. See docs/serving.md."


class _Sections(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for heading, commands in SECTIONS.items():
            formatter.write(f"\n{heading}\n")
            for name, function in commands.items():
                formatter.write(f"  {name:<16}{(function.__doc__ or '').splitlines()[0]}\n")
            if not commands:
                formatter.write(f"  {_SERVING}\n")


app = typer.Typer(
    cls=_Sections,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _commands in SECTIONS.values():
    for _name, _function in _commands.items():
        app.command(_name)(_function)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dirv-replay {replay.__version__}")
        raise typer.Exit


@app.callback()
def _replay(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Compare rankers by what happens after the click, on as little traffic as is safe."""


class _Notices(logging.Handler):
    """Prints each notice once, to whatever standard error is at that moment."""

    def __init__(self) -> None:
        super().__init__()
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self.seen:
            self.seen.add(text)
            prefix = "Warning: " if record.levelno >= logging.WARNING else ""
            print(prefix + text, file=sys.stderr)


def invoke(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    logger.addHandler(notices := _Notices())
    logger.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="replay")
    except SystemExit as done:
        return int(done.code or 0)
    except ReplayError as error:
        message = str(error)
    except OSError as error:
        message = f"{error}. Check the path, its permissions, and the room on its disk."
    except MemoryError:
        message = "Memory ran out. Lower --repeats or --jobs, or ask for fewer rows."
    else:
        return 0
    finally:
        logger.removeHandler(notices)
    print(f"Error: {message}", file=sys.stderr)
    return 2


def main() -> None:
    collect_garbage_seldom()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    try:
        status = invoke()
    except KeyboardInterrupt:
        status = 130
    if status == 130:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr, flush=True)
        os._exit(status)  # A normal exit would wait for any thread that is still compiling.
    sys.exit(status)
