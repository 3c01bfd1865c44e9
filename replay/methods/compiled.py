"""How plain Python becomes the compiled impression loop.

Methods and worlds are NamedTuples of arrays with ordinary methods. `compiled` lets numba call those
methods, `inline` does the same for a free function, and `entry` marks a function that Python calls
into. All of them still run uncompiled, which is how a user's own method shares the loop.

Compiled code runs without numba's runtime, so it cannot allocate and counts no references. It
cannot return an array or assign one to a slice: return an index, and copy in a loop.
"""

import inspect
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import platformdirs
from numba.extending import overload_method, register_jitable

from replay.system.files import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

#: Where compiled code and its constants stand.
_COMPILED = (
    *("arrays.py", "stats/intervals.py", "methods"),
    *("engine", "evaluation/pool.py", "evaluation/halves.py", "live/compare/by_query/adaptive.py"),
    *("simulation/worlds", "simulation/fitting"),
)
#: `_nrt` is the one option that numba does not list. Without it the loop is 2 to 6 times as slow.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_INNER = {**_OPTIONS, "forceinline": True}
_IMPLEMENTATIONS: dict[str, dict[type, Callable[..., Any]]] = {}
_NOT_INLINED: set[str] = set()
#: numba's setting is global. If another thread reset it, files would go to the working folder.
_SETTING_CACHE_FOLDER = threading.Lock()


def inline(function: Function) -> Function:
    """Let compiled code call `function`."""
    return register_jitable(**_INNER)(function)


def not_inlined(method: Function) -> Function:
    """For a long method that seldom runs. Compiling a copy of it into each caller is slow."""
    _NOT_INLINED.add(method.__name__)
    return method


def compiled(cls: Class) -> Class:
    """Let compiled code call the public methods of a NamedTuple.

    Methods that share a name must take the same number of arguments, in whichever class.
    """
    for name, function in vars(cls).items():
        if inspect.isfunction(function) and not name.startswith("_"):
            if name not in _IMPLEMENTATIONS:
                _dispatch_on_class(name, inspect.signature(function))
            for other in _IMPLEMENTATIONS[name].values():
                if other.__code__.co_argcount != function.__code__.co_argcount:
                    raise TypeError(f"{function.__qualname__} clashes with {other.__qualname__}.")
            _IMPLEMENTATIONS[name][cls] = function
    return cls


def _dispatch_on_class(name: str, signature: inspect.Signature) -> None:
    # Dispatch on the class is what lets numba's disk cache hit: passing functions never does.
    by_class = _IMPLEMENTATIONS[name] = {}

    def select(self: Any, *arguments: Any) -> Callable[..., Any] | None:
        return by_class.get(getattr(self, "instance_class", tuple))

    select.__signature__ = signature  # type: ignore[attr-defined]
    options = _INNER | {"forceinline": name not in _NOT_INLINED}
    # On BaseTuple, a field of the same name in some other NamedTuple still takes precedence.
    overload_method(numba.types.BaseTuple, name, jit_options=options, strict=False)(select)


@cache
def _cache_folder() -> Path | None:
    """A folder for this version's machine code, or None where nothing can be written.

    numba notices edits only in an entry's own file, so each version of the code gets a folder.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("dirv-replay")
    folder = Path(root) / source_digest(*_COMPILED)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def entry(function: Function, may_allocate: bool = False) -> Function:
    """Compile `function` on first use, keep it on disk, and release the GIL while it runs."""
    folder, options = _cache_folder(), _OPTIONS | {"_nrt": may_allocate}
    with _SETTING_CACHE_FOLDER:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(cache=folder is not None, nogil=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = previous


def entry_for(function: Function, kind: type) -> Function:
    """An `entry` that keeps its machine code in files of its own for `kind`.

    numba does not lock those files, and so two processes must not write to the same ones at once.
    """
    copy: Any = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = f"{function.__name__}_{kind.__name__}"
    return entry(copy)
