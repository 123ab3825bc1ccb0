"""The manual as the tests read it: its pages, their fenced blocks and the code in their prose.

A comment on the line above a block marks it: `<!-- needs data -->` runs it only with
`WIND_STORAGE_DATA`, and `<!-- not run -->` only checks how it is written.
"""

import os
import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

from release.interface import PACKAGES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = sorted(path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
FENCE = re.compile(
    r"(?:<!-- (needs data|not run) -->\s*)?^ *```(\w*)[^\n]*\n(.*?)^ *```", re.DOTALL | re.MULTILINE
)
PYTHON = ("python", "py")
SHELL = ("sh", "bash", "shell", "console")
# Python that takes minutes as a page has it, and what the tests run in its place.
SMALLER = {
    "README.md": {"seed=10_000).learn(2048)": "n_steps=64, n_epochs=1).learn(64)"},
    "tutorial-agent.md": {
        'device="cpu"': 'device="cpu", n_steps=64, n_epochs=1',
        "total_timesteps=50_000": "total_timesteps=64",
        "episodes=32": "episodes=2",
        ', out="results/tutorial"': "",
    },
}


@dataclass(frozen=True)
class Block:
    mark: str
    language: str
    code: str

    @property
    def runs(self):
        return has_data() if self.mark == "needs data" else self.mark != "not run"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def public_modules():
    """Every module that has an `__all__`."""
    return [
        module_name(path)
        for path in SOURCES
        if re.search(r"^__all__\b", path.read_text(encoding="utf-8"), re.MULTILINE)
    ]


def has_data():
    return bool(os.environ.get("WIND_STORAGE_DATA"))


def blocks(page, languages=None):
    """The page's fenced blocks in those languages, or all of them."""
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    return [
        Block(mark, language, textwrap.dedent(code))
        for mark, language, code in found
        if languages is None or language in languages
    ]


def pages_with(languages):
    return [page for page in PAGES if blocks(page, languages)]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def spans(page):
    """What the prose has between backticks."""
    return re.findall(r"`([^`]+)`", prose(page))


def python_of(page):
    """The page's Python as one script, since a block may use the names of those above it."""
    script = "\n".join(block.code for block in blocks(page, PYTHON) if block.runs)
    for written, smaller in SMALLER.get(page.name, {}).items():
        assert written in script, f"{page.name} no longer has {written}: update SMALLER"
        script = script.replace(written, smaller)
    return script


def save_named_blocks(page, folder):
    """Write each block whose first line is a comment like `# mine.py` to that file."""
    for block in blocks(page):
        if named := re.match(r"# ([\w-]+\.\w+)\n", block.code):
            (folder / named[1]).write_text(block.code, encoding="utf-8")
