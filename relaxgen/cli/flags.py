"""Command-line flags, derived from the declarations in `relaxgen.options`."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import click

from relaxgen.formats.problems.registry import PROBLEM_FORMATS
from relaxgen.options import MERGE_EXPONENT, OPTIONS, choices_of, stage_of

_F = TypeVar("_F", bound=Callable[..., Any])


def _order(text: str) -> int | str:
    return text if text == "min" or "+" in text else int(text)


def _share(text: str) -> float:
    return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise ValueError(text)
    return name, value


_PARSERS: dict[str, Callable[[str], Any]] = {
    "N|min": _order,
    "K": int,
    "R": int,
    "[EXPONENT]": float,
    "S": float,
    "TOL": float,
    "GAP": _share,
    "K=V": assignment,
}


class Parsed(click.ParamType):  # type: ignore[type-arg]
    """A value that a function reads, or a list of such values with commas between."""

    def __init__(self, name: str, parse: Callable[[str], Any], several: bool = False) -> None:
        self.name, self.parse, self.several = name, parse, several

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return (
                [self.parse(part.strip()) for part in value.split(",")] if self.several else self.parse(value)
            )
        except ValueError:
            self.fail(f"'{value}' is not of the form {self.name}", param, ctx)


class Commands(click.Group):
    """Lets `--merge` stand before the problem, whose name click would take for the exponent."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        bare = [
            word == "--merge" and not re.fullmatch(r"[\d.,]+", after) for word, after in pairwise([*args, ""])
        ]
        return super().parse_args(
            ctx,
            [f"--merge={MERGE_EXPONENT}" if alone else word for word, alone in zip(args, bare, strict=True)],
        )


def option_flags(*stages: str, several: bool = False) -> Callable[[_F], _F]:
    """Add the flags of these stages. With `several`, each single-valued one takes a list."""

    def decorate(command: _F) -> _F:
        for name in reversed(OPTIONS):
            if stage_of(name) in stages:
                command = _flag(name, several)(command)
        return command

    return decorate


def _flag(keyword: str, several: bool) -> Callable[[_F], _F]:
    option, name = OPTIONS[keyword], keyword.replace("_", "-")
    text, repeats = option.help, option.repeats
    metavar = "|".join(choices_of(keyword)) or option.metavar
    if metavar is None:
        default = "" if option.default is None else f"  [default: {'on' if option.default else 'off'}]"
        return click.option(f"--{name}/--no-{name}", default=None, help=text + default)
    if not repeats and option.default is not None:
        text += f"  [default: {option.default}]"
    kind = Parsed(metavar, _PARSERS.get(metavar, str), several and not repeats and metavar != "COMMAND")
    return click.option(f"--{name}", type=kind, metavar=metavar, multiple=repeats, help=text)


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The options that the command line sets, as keywords."""
    options = {name: value for name, value in flags.items() if value is not None and value != ()}
    if "solver_option" in options:
        options["solver_option"] = dict(options["solver_option"])
    return options


format_flag = click.option(
    "--from",
    "format",
    type=click.Choice(list(PROBLEM_FORMATS)),
    help="The problem's format.  [default: by suffix]",
)
