"""The `replay` command: arguments and messages only. Each command calls one public function."""

import logging
import os
import sys
from typing import Annotated

import typer

import replay
from replay.cli import experiments, readout, stores
from replay.errors import ReplayError
from replay.notices import logger
from replay.system.garbage import collect_garbage_seldom

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("demo")(experiments.demo)
app.command("import")(stores.import_log)
app.command("inspect")(stores.inspect)
app.command("sql")(stores.sql)
app.command("compare")(readout.compare)
app.command("run")(experiments.run)
app.command("forecast")(experiments.forecast)
app.command("simulate")(experiments.simulate)
app.command("train-variance")(stores.train_variance)
app.command("report")(experiments.report)
app.command("paper")(experiments.paper)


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
    """Find out, from your own logs, which way of comparing rankings needs the least traffic."""


class _Notices(logging.Handler):
    """Prints each notice once, to whatever standard error is at that moment."""

    def __init__(self) -> None:
        super().__init__()
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self.seen:
            self.seen.add(text)
            print("Warning: " * (record.levelno >= logging.WARNING) + text, file=sys.stderr)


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
