"""The layout, and the docs' and the examples' Python."""

import ast
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = ["wind_storage_env", "baselines", "agents", "wind_storage_bench"]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (needs data|not run) -->\s*)?```python\n(.*?)```", re.DOTALL)


def run(script, folder):
    done = subprocess.run([sys.executable, str(script)], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("package", PACKAGES)
def test_imports_run_one_way(package):
    later = set(PACKAGES[PACKAGES.index(package) + 1 :])
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module or ""]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                assert not later & {name.split(".")[0] for name in names}, path


@pytest.mark.parametrize("package", [*PACKAGES, "baselines.building", "agents.vec_env"])
def test_every_public_name_exists_and_is_in_the_manual(package):
    module, manual = importlib.import_module(package), "".join(page.read_text() for page in PAGES)
    assert [name for name in module.__all__ if not hasattr(module, name)] == []
    assert [name for name in module.__all__ if name not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_hold_and_its_python_runs(page, tmp_path):
    text = page.read_text()
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    skipped = ["not run"] + ["needs data"] * (not os.environ.get("WIND_STORAGE_DATA"))
    (tmp_path / "page.py").write_text(
        "\n".join(code for mark, code in BLOCK.findall(text) if mark not in skipped)
    )
    run(tmp_path / "page.py", tmp_path)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs(script, tmp_path):
    assert run(script, tmp_path).strip()
