"""A policy in a user's Python file, named as `FILE.py:NAME`."""

import hashlib
import re
import sys
import types
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from wind_storage_bench.running.tasks import reason
from wind_storage_bench.scoring.identity import is_users
from wind_storage_env.support.checks import unknown

FORM = re.compile(r"(?P<file>.+\.py)(:(?P<name>[^:/\\]*))?")


@dataclass(frozen=True)
class FromFile:
    """An entry that was loaded from a file.

    :param text: `FILE.py:NAME`, as it was typed
    :param content: what the name stands for
    """

    text: str
    content: Any = field(compare=False)

    def __str__(self) -> str:
        return self.text


def from_file(text: str) -> FromFile | None:
    """Run a file, and take one of its names.

    :param text: an entry as it was typed
    :return: None if that is not of the form `FILE.py:NAME`
    """
    found = FORM.fullmatch(text)
    if found is None:
        return None
    path = Path(found["file"]).expanduser()
    if not found["name"]:
        raise ValueError(f"Say which name in {path} is the policy, as {path}:NAME.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no Python file {path}, for the policy {text}.")
    names = vars(_run(path.resolve()))
    if found["name"] not in names:
        public = [name for name in names if not name.startswith("_")]
        raise unknown(f"name in {path}:", found["name"], public)
    return FromFile(text, names[found["name"]])


def _run(path: Path) -> types.ModuleType:
    """Run a file as a module, whose code then travels to workers that cannot import it."""
    # The name is of the content alone, so that a study can move to another folder.
    source = path.read_bytes()
    module = types.ModuleType(f"policy_file_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    known = set(sys.modules) - {module.__name__}
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))  # as for a script, which may import its neighbours
    try:
        with redirect_stdout(sys.stderr):  # standard output is for the result
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"{path} failed as it was loaded ({reason(error)}). Put what only a script should do "
            'under `if __name__ == "__main__":`.'
        ) from error
    finally:
        sys.path.remove(str(path.parent))
    for name in set(sys.modules) - known:
        file = getattr(sys.modules[name], "__file__", None)
        if file and is_users(name) and Path(file).is_relative_to(path.parent):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return module
