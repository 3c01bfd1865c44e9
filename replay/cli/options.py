"""A Click command, made from a public function and from the function that prints its result."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from replay.api.flags import Argument, Flag, arguments_of
from replay.api.plan_file import read_plan
from replay.errors import ReplayError, check_choice
from replay.store.manifest import MANIFEST

_REQUIRED = inspect.Parameter.empty


def _use_plan(ctx: click.Context, _: click.Parameter, path: str | None) -> None:
    if path is not None:
        ctx.default_map = read_plan(path, ctx.command.name or "")


def _click_parameter(argument: Argument) -> click.Parameter:
    name, default, flag, kind = argument.name, argument.default, argument.flag, argument.kind
    if flag.positional and flag.repeatable:
        return click.Argument([name], metavar=f"[{flag.metavar}]...", nargs=-1)
    if flag.positional:
        metavar = flag.metavar if default is _REQUIRED else f"[{flag.metavar}]"
        return click.Argument([name], metavar=metavar, required=default is _REQUIRED)

    has_default = not (flag.required or flag.repeatable or default is None or kind is bool)
    help = (
        argument.help + " Repeatable." * flag.repeatable + f"  [default: {default}]" * has_default
    )
    if kind is bool:
        negation = "" if default is False else f"/--no-{argument.spelling[2:]}"
        names = [argument.spelling + negation, name]
        return click.Option(names, is_flag=True, default=default, help=help)
    keywords: dict[str, Any] = {"default": default} if has_default else {}
    if name == "plan":  # It is read first, and gives the other flags their defaults.
        keywords = {"is_eager": True, "callback": _use_plan}
    return click.Option(
        [argument.spelling, name],
        type=kind,
        metavar=argument.metavar,
        help=help,
        multiple=flag.repeatable,
        required=flag.required,
        **keywords,
    )


def _is_results(word: str) -> bool:
    return Path(word).is_dir() and not (Path(word) / MANIFEST).exists()


def _keywords(arguments: list[Argument], given: dict[str, Any]) -> dict[str, Any]:
    keywords = {}
    for argument in arguments:
        flag, value = argument.flag, given[argument.name]
        if flag.choices:
            check_choice(argument.spelling, value, flag.choices)
        if value and flag.refused_with and given[flag.refused_with[0]] == flag.refused_with[1]:
            other, its_value, why = flag.refused_with
            raise ReplayError(
                f"{argument.spelling} cannot go with --{other} {its_value}: {why}. Leave it out, "
                "and read the answer with --format json."
            )
        if not flag.repeatable:
            keywords[argument.name] = value
        elif value or argument.default is _REQUIRED:
            keywords[argument.name] = list(value)
    return keywords


class Command(click.Command):
    """Its flags are the arguments of `public`. It calls `function`, which takes the same."""

    def __init__(
        self,
        name: str,
        help: str,
        public: Callable[..., Any],
        function: Callable[..., Any],
        printer: Callable[..., int | None],
    ) -> None:
        self.function, self.printer = function, printer
        self.of_function, self.of_printer = (
            arguments_of(name, public),
            arguments_of(name, printer)[1:],
        )
        self.arguments = {one.name: one for one in self.of_function}
        self.arguments |= {
            one.name: one for one in self.of_printer if one.name not in self.arguments
        }
        super().__init__(name, help=help, params=[*map(_click_parameter, self.arguments.values())])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A shell turns `--past tests/*` into one flag with many values."""
        spread: list[str] = []
        for word in args:
            if spread[-2:-1] == ["--past"] and not word.startswith("-") and _is_results(word):
                spread.append("--past")
            spread.append(word)
        return super().parse_args(ctx, spread)

    def invoke(self, ctx: click.Context) -> int | None:
        printing = _keywords(self.of_printer, ctx.params)
        return self.printer(self.function(**_keywords(self.of_function, ctx.params)), **printing)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Each option stands under the heading of its group."""
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], Flag.group: []}
        for parameter in self.get_params(ctx):
            argument = self.arguments.get(parameter.name or "")
            if argument and argument.flag.positional:
                groups["Arguments"].append((argument.metavar or "", argument.help))
            elif row := parameter.get_help_record(ctx):
                groups.setdefault(argument.flag.group if argument else Flag.group, []).append(row)
        for heading, rows in groups.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
