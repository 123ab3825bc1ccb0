"""Sphinx's settings for the manual, which `make docs` builds into site/.

The pages are plain Markdown that also reads well in the repository. The hooks below add what only
the site has: the navigation, the command's options, the API, and the contributors' guide.
"""

import re
import textwrap
from importlib import import_module
from pathlib import Path

import typer

import wind_storage_env
from wind_storage_bench import cli

ROOT = Path(__file__).parent.parent

project = "wind-storage-env"
release = wind_storage_env.__version__
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_static_path = ["style"]
html_css_files = ["tables.css"]

extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
default_role = "code"
highlight_language = "text"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["stable_baselines3", "torch"]
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"


def _navigation(index: str) -> str:
    """A table of contents for each section of the index, with the pages that it links to."""
    trees = []
    listed: set[str] = set()
    for title, section in re.findall(r"^## (.+)\n((?:(?!^## ).*\n)+)", index, re.MULTILINE):
        pages = re.findall(r"^\| \[[^]]+\]\(([\w-]+)\.md\)", section, re.MULTILINE)
        if pages := [page for page in pages if page not in listed]:
            listed.update(pages)
            trees.append(
                "\n".join(["```{toctree}", ":hidden:", f":caption: {title}", *pages, "```"])
            )
    return "\n\n".join(trees)


def _commands() -> str:
    """The `--help` of each subcommand."""
    group = typer.main.get_command(cli.app)
    sections = []
    for name, command in group.commands.items():
        context = command.context_class(
            command, info_name=f"wind-storage {name}", terminal_width=92
        )
        sections.append(f"## wind-storage {name}\n\n```text\n{command.get_help(context)}\n```")
    return "\n\n".join(sections)


def _members(match: re.Match[str]) -> str:
    """The docstrings of the names that a comment lists, or else of the module's `__all__`."""
    module, *names = match[1].split()
    lines = []
    for name in names or import_module(module).__all__:
        thing = getattr(import_module(module), name)
        if callable(thing):
            lines.append(
                f".. auto{'class' if isinstance(thing, type) else 'function'}:: {module}.{name}"
            )
    return "\n\n".join(["```{eval-rst}", *lines, "```"])


def _complete_page(_app: object, name: str, source: list[str]) -> None:
    text = source[0]
    if name == "contributing":
        guide = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!https?:|#)", "](../", guide).replace("](../docs/", "](")
    elif name == "index":
        text += "\n" + _navigation(text)
    text = text.replace("](../CONTRIBUTING.md", "](contributing.md")
    text = text.replace("<!-- commands -->", _commands() if "<!-- commands -->" in text else "")
    source[0] = re.sub(r"<!-- api: (.+?) -->", _members, text)


def _from_markdown(
    _app: object, _kind: str, _name: str, _thing: object, _options: object, lines: list[str]
) -> None:
    """Turn the little Markdown that docstrings use into reStructuredText."""
    text = "\n".join(lines) + "\n"
    text = re.sub(r"^#+ (.+)\n\n(?=    )", r".. rubric:: \1\n\n::\n\n", text, flags=re.MULTILINE)
    text = re.sub(r"^#+ (.+)$", r".. rubric:: \1", text, flags=re.MULTILINE)
    text = re.sub(r"(?<=[^\s:]):?\n\n(?=    \S)", "::\n\n", text)
    text = re.sub(
        r"(?:^\|.*\n)+",
        lambda m: f"::\n\n{textwrap.indent(m[0], '    ')}",
        text,
        flags=re.MULTILINE,
    )
    lines[:] = [*text.splitlines(), ""]


def setup(app):
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _from_markdown)
