"""Print pip constraints that hold each dependency to its lower bound in pyproject.toml."""

import tomllib
from pathlib import Path

pyproject = Path(__file__).parent.parent / "pyproject.toml"
project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
extras = {name: needs for name, needs in project["optional-dependencies"].items() if name != "dev"}

for requirements in (project["dependencies"], *extras.values()):
    for requirement in requirements:
        if ">=" not in requirement:
            raise SystemExit(f"{requirement} has no lower bound: give it one in pyproject.toml.")
        print(requirement.replace(">=", "=="))
