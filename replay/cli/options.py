"""A Click command, made from the signatures of a public function and of its printer."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from replay.commands.flags import Flag, kind_of, marked, spelling_of
from replay.commands.plan import read_plan
from replay.errors import ReplayError, check_choice
from replay.store.manifest import MANIFEST


def _use_plan(ctx: click.Context, _: click.Parameter, path: str | None) -> None:
    if path is not None:
        ctx.default_map = read_plan(path, ctx.command.name or "")


def _click_parameter(parameter: inspect.Parameter, flag: Flag) -> click.Parameter:
    name, default = parameter.name, parameter.default
    if flag.positional and flag.repeatable:
        return click.Argument([name], metavar=f"[{flag.metavar}]...", nargs=-1)
    if flag.positional:
        is_required = default is parameter.empty
        metavar = flag.metavar if is_required else f"[{flag.metavar}]"
        return click.Argument([name], metavar=metavar, required=is_required)

    spelling, kind = spelling_of(name, parameter.annotation), kind_of(parameter.annotation)
    has_default = not (flag.required or flag.repeatable or default is None or kind is bool)
    help = flag.help + (" Repeatable." if flag.repeatable else "")
    if flag.shown_default or has_default:
        help += f"  [default: {flag.shown_default or default}]"
    if kind is bool:
        spelling += "" if default is False else f"/--no-{spelling[2:]}"
        return click.Option([spelling, name], is_flag=True, default=default, help=help)
    keywords: dict[str, Any] = {"default": default} if has_default else {}
    if name == "plan":  # It is read first, and gives the other flags their defaults.
        keywords = {"is_eager": True, "callback": _use_plan}
    return click.Option(
        [spelling, name],
        type=kind,
        metavar=flag.metavar,
        help=help,
        multiple=flag.repeatable,
        required=flag.required,
        **keywords,
    )


def _is_results(word: str) -> bool:
    return Path(word).is_dir() and not (Path(word) / MANIFEST).exists()


class Command(click.Command):
    def __init__(
        self, name: str, help: str, function: Callable[..., Any], printer: Callable[..., int | None]
    ) -> None:
        self.function, self.printer = function, printer
        self.of_function = [*inspect.signature(function).parameters.values()]
        self.of_printer = [*inspect.signature(printer).parameters.values()][1:]
        own = {one.name for one in self.of_function}
        declared = self.of_function + [one for one in self.of_printer if one.name not in own]
        self.flags: dict[str, Flag] = {one.name: marked(one.annotation, Flag) for one in declared}
        parameters = [_click_parameter(one, self.flags[one.name]) for one in declared]
        super().__init__(name, help=help, params=parameters)

    def _keywords(self, declared: list[inspect.Parameter], given: dict[str, Any]) -> dict[str, Any]:
        keywords = {}
        for parameter in declared:
            flag, value = self.flags[parameter.name], given[parameter.name]
            if flag.choices:
                check_choice(f"--{parameter.name}", value, flag.choices)
            if value and flag.refused_with and given[flag.refused_with[0]] == flag.refused_with[1]:
                other, its_value, why = flag.refused_with
                spelling = spelling_of(parameter.name, parameter.annotation)
                raise ReplayError(
                    f"{spelling} cannot go with --{other} {its_value}: {why}. Leave it out, and "
                    "read the answer with --format json."
                )
            if not flag.repeatable:
                keywords[parameter.name] = value
            elif value or parameter.default is parameter.empty:
                keywords[parameter.name] = list(value)
        return keywords

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A shell turns `--past tests/*` into one flag with many values."""
        spread: list[str] = []
        for word in args:
            if spread[-2:-1] == ["--past"] and not word.startswith("-") and _is_results(word):
                spread.append("--past")
            spread.append(word)
        return super().parse_args(ctx, spread)

    def invoke(self, ctx: click.Context) -> int | None:
        printing = self._keywords(self.of_printer, ctx.params)
        return self.printer(
            self.function(**self._keywords(self.of_function, ctx.params)), **printing
        )

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Each under the heading of its group."""
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], Flag.group: []}
        for parameter in self.get_params(ctx):
            flag = self.flags.get(parameter.name or "")
            if flag and flag.positional:
                groups["Arguments"].append((flag.metavar or "", flag.help))
            elif row := parameter.get_help_record(ctx):
                groups.setdefault(flag.group if flag else Flag.group, []).append(row)
        for heading, rows in groups.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
