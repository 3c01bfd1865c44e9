"""`--plan FILE`: a TOML file with a table for each command, whose keys are that command's flags."""

import datetime
import difflib
import inspect
import re
import tomllib
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import replay
from replay.api.flags import Argument, Flag, arguments_of
from replay.errors import ReplayError
from replay.system.files import PathLike

Command = TypeVar("Command", bound=Callable[..., Any])
#: By table: its function, and the types of the flags that only its command line has.
_COMMANDS: dict[str, tuple[str, dict[str, type]]] = {
    "import": ("import_log", {}),
    "compare": ("compare", {"details": bool, "format": str, "exit_code": bool}),
}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class _Key(NamedTuple):
    argument: Argument
    #: As `no-anytime` is.
    is_negated: bool = False


def _keys(command: str) -> dict[str, _Key]:
    function, of_printing = _COMMANDS[command]
    arguments, keys = arguments_of(command, getattr(replay, function)), {}
    arguments += [Argument(name, False, (kind,), Flag(), "") for name, kind in of_printing.items()]
    for argument in arguments:
        if argument.name != "plan" and not argument.flag.positional:
            keys[key := argument.spelling.removeprefix("--")] = _Key(argument)
            if argument.kind is bool and argument.default is not False:
                keys[f"no-{key}"] = _Key(argument, is_negated=True)
    return keys


def _nearest(given: str, known: Iterable[str]) -> str:
    return difflib.get_close_matches(given, known, n=1, cutoff=0)[0]


def _remedy(key: str, command: str | None) -> str:
    """For a key that `command`'s table lacks, or that stands outside any table."""
    if homes := [other for other in _COMMANDS if key in _keys(other)]:
        return f"It belongs under [{homes[0]}]."
    return f"Did you mean {_nearest(key, _keys(command) if command else _COMMANDS)!r}?"


def _value(where: str, key: _Key, given: Any) -> Any:
    """As the command line would hand it on."""
    kind, flag, types = key.argument.kind, key.argument.flag, key.argument.types
    takes_list = flag.repeatable or flag.metavar == "A,B"
    takes_date = datetime.date in types
    entries = given if takes_list and isinstance(given, list) else [given]
    allowed = {kind, *([int] if kind is float else [])}
    allowed |= {datetime.date, datetime.datetime} if takes_date else set()
    if any(type(entry) not in allowed for entry in entries):
        wanted = "a date, such as 2026-02-15" if takes_date else _WANTED[kind]
        wanted += f', or a list as in ["{flag.metavar}"]' if takes_list else ""
        raise ReplayError(f"{where} is {given!r}. It takes {wanted}.")
    if flag.repeatable:
        return entries
    if key.is_negated:
        return not given
    return str(given) if takes_date else given


def _document(path: Path) -> dict[str, Any]:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise ReplayError(f"Cannot read the plan {path}: {error.strerror}. Check --plan.") from None
    except UnicodeError:
        raise ReplayError(f"{path} is not in UTF-8, as TOML must be. Save it so.") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.strip().rpartition("\n")[2]
        raise ReplayError(
            f"{path} is not TOML: {error}: {line.strip()[:80]!r}. Write each key once, with text "
            'in quotes, as in control = "old".'
        ) from None


def read_plan(path: PathLike, command: str) -> dict[str, Any]:
    """The command's arguments. Every table is checked, so a slip shows before the test begins."""
    if not (document := _document(Path(path))):
        raise ReplayError(f"The plan {path} is empty. Save it again, or leave --plan out.")
    arguments = {}
    for table, entries in document.items():
        if table not in _COMMANDS or not isinstance(entries, dict):
            raise ReplayError(
                f"{path}: {table!r} is neither [import] nor [compare]. {_remedy(table, None)}"
            )
        keys = _keys(table)
        for key, given in entries.items():
            if key not in keys:
                raise ReplayError(f"{path}: [{table}] has no key {key!r}. {_remedy(key, table)}")
            value = _value(f"{path}: {key!r} in [{table}]", keys[key], given)
            if table == command:
                arguments[keys[key].argument.name] = value
    return arguments


def with_plan(command: str) -> Callable[[Command], Command]:
    """Let a function's `plan` give the arguments that its caller leaves out."""

    def decorate(function: Command) -> Command:
        signature = inspect.signature(function)

        @wraps(function)
        def planned(*arguments: Any, **keywords: Any) -> Any:
            given = signature.bind_partial(*arguments, **keywords).arguments
            plan = read_plan(given["plan"], command) if given.get("plan") else {}
            own = {name: value for name, value in plan.items() if name in signature.parameters}
            return function(**own | given)

        return planned  # type: ignore[return-value]

    return decorate
