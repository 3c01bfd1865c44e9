"""The flags of every command that runs methods, declared once for Python and the command line."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar, get_args, get_type_hints

Command = TypeVar("Command", bound=Callable[..., Any])


class Flag(NamedTuple):
    default: Any
    metavar: str
    help: str
    #: How the help describes the default, where its value would not say.
    described: str | bool = True
    #: Its type on the command line, where that is not its type in Python.
    typed: Any = None


_METHODS = "Names such as ab, dirv and contrast; all; or your own as FILE.py:CLASS."


class Common(TypedDict, total=False):
    methods: Annotated[Any, Flag(None, "A,B", _METHODS, "the usual ones", str | None)]
    impressions: Annotated[int, Flag(5_000, "N", "Impressions that each method gets.")]
    repeats: Annotated[int, Flag(30, "N", "Independent repeats. More give smaller errors.")]
    seed: Annotated[int, Flag(0, "N", "One seed gives one result, on any number of cores.")]
    gamma: Annotated[float, Flag(1.0, "X", "DIRV's weight on showing the input rankings.")]
    click_model: Annotated[str, Flag("cascade", "NAME", "DIRV's click model: cascade or pbm.")]
    target_error: Annotated[
        float | None, Flag(None, "X", "The error at which traffic is compared.", "A/B's final one")
    ]
    jobs: Annotated[int | None, Flag(None, "N", "Cores to use.", "all")]
    scheduler: Annotated[str | None, Flag(None, "ADDRESS", "Run on this Dask cluster.")]
    daily_impressions: Annotated[
        float | None, Flag(None, "N", "Your traffic for one comparison, to give times in days.")
    ]


class OnStore(Common, total=False):
    memory_limit: Annotated[str, Flag("1GB", "SIZE", "Memory for DuckDB; past it, work spills.")]


def declared(flags: type) -> dict[str, tuple[Any, Flag]]:
    """Each flag's type and description."""
    hints = get_type_hints(flags, include_extras=True)
    return {name: get_args(hint) for name, hint in hints.items()}


def with_flags(
    flags: type, annotate: Callable[[Any, Flag], Any] = lambda kind, _: kind, **defaults: Any
) -> Callable[[Command], Command]:
    """Spell out a function's `**keywords` as `flags`: in its signature, and with their defaults."""

    def decorate(function: Command) -> Command:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=defaults.get(name, flag.default),
                annotation=annotate(kind, flag),
            )
            for name, (kind, flag) in declared(flags).items()
        ]
        signature = signature.replace(parameters=own + shared)

        @wraps(function)
        def spelled_out(*arguments: Any, **keywords: Any) -> Any:
            bound = signature.bind(*arguments, **keywords)
            bound.apply_defaults()
            return function(**bound.arguments)

        spelled_out.__signature__ = signature  # type: ignore[attr-defined]
        spelled_out.__annotations__ = {p.name: p.annotation for p in own + shared}
        return spelled_out  # type: ignore[return-value]

    return decorate
