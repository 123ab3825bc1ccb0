"""The built-in drivers. A module is named after its `kind` in a scenario file."""
