"""MkDocs hooks, which add the pages that have no file in docs/ and point the links at them.

Those are the README, the reference, and a page for each file of the project that the manual links to.
"""

import inspect
import os
import re
from pathlib import Path

import click
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import relaxgen
from relaxgen.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
DOCS, README = ROOT / "docs", ROOT / "README.md"
_CODE_OR_LINK = re.compile(r"(?s)```.*?```|`[^`]*`|\]\((?!https?:|#)([^)#]+)")
_LANGUAGES = {".py": "python", ".m": "matlab"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {"index.md": README.read_text("utf-8")}
    pages |= {"reference/commands.md": _commands(), "reference/python.md": _python()}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    linked = {
        (source.parent / target).resolve()
        for source in (README, *DOCS.rglob("*.md"))
        for target in _CODE_OR_LINK.findall(source.read_text("utf-8"))
    }
    for path in sorted(linked):
        if path.is_file() and path != README and not path.is_relative_to(DOCS):
            language = _LANGUAGES.get(path.suffix, "text")
            text = f"# {path.relative_to(ROOT)}\n\n```{language}\n{path.read_text('utf-8')}```\n"
            name = _place_on_site(path).relative_to(DOCS).as_posix()
            files.append(File.generated(config, name, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = DOCS / page.file.src_uri
    source = README if page.file.src_uri == "index.md" else here

    def moved(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        return "](" + os.path.relpath(_place_on_site((source.parent / found[1]).resolve()), here.parent)

    # In a table, a bar is written `\|`. Python-Markdown would show that backslash in code.
    markdown = re.sub(r"(?m)^\|.*", lambda row: re.sub(r"`[^`]*`", _plain_bars, row[0]), markdown)
    return _CODE_OR_LINK.sub(moved, markdown)


def _plain_bars(code: re.Match[str]) -> str:
    return code[0].replace(r"\|", "|")


def _place_on_site(path: Path) -> Path:
    if path.is_relative_to(DOCS):
        return path
    return DOCS / ("index.md" if path == README else f"files/{path.relative_to(ROOT)}.md")


def _commands() -> str:
    """The help of the command and of each subcommand, with the flags as a table."""
    top = click.Context(main, info_name="relaxgen")
    lines = ["# Commands", "", "```text", main.get_help(top), "```"]
    for name, command in main.commands.items():
        context = click.Context(command, top, name)
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        lines += ["", f"## {name}", "", "```text", usage, "```", "", inspect.cleandoc(command.help or "")]
        lines += ["", "| Flag | Meaning |", "|---|---|"]
        for parameter in command.params:
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context)):
                meaning = record[1].replace("|", r"\|").replace("*", r"\*")
                lines.append(f"| `{record[0]}` | {meaning} |")
    return "\n".join(lines)


def _python() -> str:
    """Every exported name, with the methods and properties that the public surface promises."""
    surface = (ROOT / "fixtures" / "public-surface.txt").read_text("utf-8").splitlines()
    lines = ["# Python", "", "These are the names that `relaxgen` exports, as `help()` describes them."]
    # Functions come first, and errors last.
    values = {name: getattr(relaxgen, name) for name in vars(relaxgen)["__all__"]}
    for name in sorted(values, key=lambda name: (name[0].isupper(), name.endswith(("Error", "Warning")))):
        members = sorted(line.partition(".")[2] for line in surface if re.fullmatch(rf"{name}\.\w+", line))
        lines += ["", f"::: {values[name].__module__}.{name}", "    options:", f"      members: {members}"]
        lines.append(f"      inherited_members: {members}")
    return "\n".join(lines)
