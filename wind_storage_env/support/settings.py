"""Settings as the fields of a dataclass, and which of them a file holds."""

import dataclasses
import math
from typing import Any


def added(default: Any, **options: Any) -> Any:
    """A setting that came after format 1 was released, of a scenario, a driver or a series.

    At its default it is left out of files. Saved cuts, studies and agents are keyed on a scenario's
    text, so that text must not change for those who do not use the setting.

    :param default: the value at which everything is as it was before
    :param options: for `dataclasses.field`
    :return: the field
    """
    metadata = {**options.pop("metadata", {}), "added": True}
    return dataclasses.field(default=default, metadata=metadata, **options)


def stored_settings(settings: Any) -> dict[str, Any]:
    """The fields of a dataclass that a file holds, by name."""
    stored = {}
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        unused = field.metadata.get("added") and value == field.default
        # TOML has no None, and JSON no infinity. Both are defaults wherever they are allowed.
        if field.init and not unused and value is not None and value != math.inf:
            stored[field.name] = value
    return stored
