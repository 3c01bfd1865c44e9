"""The `replay` command: arguments and messages only. Each command calls one public function."""

import gc
import logging
import os
import sys
from pkgutil import resolve_name
from typing import NamedTuple

import click

import replay
from replay.errors import ReplayError
from replay.notices import logger


class CommandEntry(NamedTuple):
    #: Its name in `replay.__all__`, and that of its printer in `printing`.
    function: str
    printer: str
    summary: str
    #: The full name of a function that the command calls in place of the public one.
    instead: str | None = None


#: The commands, under the headings of --help.
SECTIONS = {
    "Which method needs the least traffic?": {
        "run": CommandEntry(
            "run", "results", "Say which method needs the least traffic on your log."
        ),
        "demo": CommandEntry("demo", "results", "Try that on a synthetic log."),
        "forecast": CommandEntry(
            "forecast", "results", "Forecast each method on users fitted to any log."
        ),
        "simulate": CommandEntry("simulate", "results", "Run the methods on synthetic users."),
    },
    "Your log": {
        "import": CommandEntry("import_log", "plain", "Import a log into a store."),
        "inspect": CommandEntry(
            "inspect", "inspection", "Say what a store holds, and what it supports."
        ),
        "sql": CommandEntry(
            "sql", "rows", "Query a store, or results, in SQL.", "replay.api.sql:answering"
        ),
        "train-variance": CommandEntry(
            "train_variance", "plain", "Predict each item's variance from its features."
        ),
    },
    "How do I run a test?": {},
    "Which ranker won, and which is worth a test?": {
        "compare": CommandEntry(
            "compare", "readout", "Say which ranker won a test, or plan a test."
        ),
        "screen": CommandEntry(
            "screen", "results", "Predict the lift of rankers that no user has seen."
        ),
    },
    "More": {
        "report": CommandEntry(
            "write_report", "results", "Build report.html again from saved results."
        ),
        "paper": CommandEntry(
            "reproduce_paper", "paper", "Regenerate the DIRV paper's table and figures."
        ),
    },
}
COMMANDS = {name: entry for section in SECTIONS.values() for name, entry in section.items()}
_SERVING = "Your service calls replay.Trial in Python. See docs/serving.md."


class _Commands(click.Group):
    """It loads a command only when that is asked for, so that --help is quick."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*COMMANDS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        from replay.cli import options, printing

        name, printer, summary, instead = COMMANDS[cmd_name]
        public = getattr(replay, name)
        function = resolve_name(instead) if instead else public
        return options.Command(cmd_name, summary, public, function, getattr(printing, printer))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, commands in SECTIONS.items():
            formatter.write(f"\n{heading}\n")
            for name, entry in commands.items():
                formatter.write(f"  {name:<16}{entry.summary}\n")
            if not commands:
                formatter.write(f"  {_SERVING}\n")


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(replay.__version__, message="dirv-replay %(version)s")
def app() -> None:
    """Compare rankers by what happens after the click, on less traffic."""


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
        return app(arguments, prog_name="replay", standalone_mode=False) or 0
    except SystemExit as done:
        return int(done.code or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return 130
    except ReplayError as error:
        message = str(error)
    except OSError as error:
        message = f"{error}. Check the path, its permissions, and the room on its disk."
    except MemoryError:
        message = "Memory ran out. Lower --repeats or --jobs, or ask for fewer rows."
    finally:
        logger.removeHandler(notices)
    print(f"Error: {message}", file=sys.stderr)
    return 2


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    gc.set_threshold(100_000)  # Loading and compiling make many objects, and hardly any garbage.
    # The matrices are small, and idle threads of NumPy's BLAS would spin on cores that have work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        status = invoke()
    except KeyboardInterrupt:
        status = 130
    if status == 130:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr, flush=True)
        os._exit(status)  # A normal exit would wait for any thread that is still compiling.
    gc.freeze()  # Otherwise, Python searches all that was loaded for garbage before it exits.
    sys.exit(status)
