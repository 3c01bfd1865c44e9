"""Loading and calling a user's own class. `what` names it in messages, as in "Method 'Mine'"."""

import hashlib
import importlib
import inspect
import pickle
import runpy
import sysconfig
import traceback
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from replay.errors import ReplayError
from replay.system.files import digest, file_digest

#: All that a user's code may raise, but for Ctrl-C.
_FAILURES = (Exception, SystemExit, GeneratorExit)
_LIBRARIES = (
    "<frozen",
    str(Path(__file__).parents[1]),
    *map(sysconfig.get_path, ("stdlib", "purelib")),
)


def _failure(what: str, error: BaseException) -> ReplayError:
    """It names the last line of the user's own, and not one deep in a library that it called."""
    frames = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno))
    called = [frame for frame in frames if not frame[0].startswith(_LIBRARIES[:2])] or frames
    own = [frame for frame in frames if not frame[0].startswith(_LIBRARIES)]
    file, line = (own or [frame for frame in called if frame[0] == called[0][0]])[-1]
    return ReplayError(f"{what} failed at {file}, line {line}: {type(error).__name__}: {error}")


def call(what: str, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    try:
        return function(*arguments, **keywords)
    except _FAILURES as error:
        raise _failure(what, error) from error


def load(what: str, specification: str) -> Any:
    """What `FILE.py:CLASS` or `MODULE:CLASS` names."""
    place, _, name = specification.rpartition(":")
    if not place.endswith(".py"):
        names = vars(call(what, importlib.import_module, place))
    elif Path(place).is_file():
        # A class from a file belongs to no importable module, so Dask sends it whole.
        names = call(what, runpy.run_path, place)
    else:
        raise ReplayError(f"{what}: there is no file {place}. Check the path.")
    if name not in names:
        raise ReplayError(f"{what}: {place} has no class {name!r}.")
    return names[name]


def instance_of(noun: str, given: Any) -> Any:
    """An instance as it is, or one of a class that takes no arguments."""
    return call(f"{noun} {given.__name__!r}", given) if isinstance(given, type) else given


def name_of(instance: Any) -> str:
    return str(getattr(instance, "name", type(instance).__name__))


def source_of(instance: Any, steps: Sequence[str]) -> dict[str, str | None]:
    """The name of the file that has the class's last step, and that file's SHA-256. For a class
    from a notebook, the hash is of the steps' own source."""
    functions = [getattr(instance, step) for step in steps]
    try:
        file = Path(inspect.getfile(functions[-1]))
        if file.is_file():
            return {"file": file.name, "sha256": file_digest(file)}
        source = "".join(map(inspect.getsource, functions))
    except (OSError, TypeError):
        return {"file": None, "sha256": None}
    return {"file": None, "sha256": hashlib.sha256(source.encode()).hexdigest()}


def fingerprint(instance: Any, steps: Sequence[str]) -> str:
    """Changes with the steps' files and the attributes, so that stale work is never resumed."""
    try:
        files = sorted({inspect.getfile(getattr(instance, step)) for step in steps})
        code = [file_digest(Path(file)) for file in files]
        return digest(type(instance).__name__, code, pickle.dumps(vars(instance)).hex())
    except (OSError, TypeError, AttributeError, pickle.PicklingError):
        return uuid.uuid4().hex
