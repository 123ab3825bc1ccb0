"""The releases that are held here, and what each of them gave.

A release has two folders. `stored` holds files that it wrote, and `expected` holds its names,
flags and figures. Those of 1.0.0 are beside this file, and those of a later release are in a folder
that is named for its version. write.py says how to add one.
"""

import json
from functools import cache
from pathlib import Path

HERE = Path(__file__).resolve().parent
FOLDERS = {"1.0.0": HERE} | {path.parent.name: path.parent for path in HERE.glob("*/expected")}
RELEASES = sorted(FOLDERS)


@cache
def expected(release, topic):
    """What a release gave, from its `expected/TOPIC.json`."""
    return json.loads((FOLDERS[release] / "expected" / f"{topic}.json").read_text())


def cases(topic, *keys, depth=1):
    """Test parameters: each release, followed by each name that it lists under `keys`.

    With `depth=2`, each name is followed in turn by the names that it lists.
    """
    found = []
    for release in RELEASES:
        listed = expected(release, topic)
        for key in keys:
            listed = listed.get(key, {})
        if depth == 1:
            found += [(release, name) for name in listed]
        else:
            found += [(release, name, inner) for name in listed for inner in listed[name]]
    return found
