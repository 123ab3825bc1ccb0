"""The public interface in plain values: names, members, signatures and the command's flags."""

import dataclasses
import inspect
from importlib import import_module

import typer

from wind_storage_bench import cli

PACKAGES = ("wind_storage_env", "baselines", "agents", "wind_storage_bench")
WITH_ALL = (*PACKAGES, "wind_storage_env.reading", "baselines.building", "agents.vec_env")
# What Gymnasium's registry and the installed script import by name.
ENTRY_POINTS = {
    "wind_storage_env.env": ["WindStorageEnv"],
    "wind_storage_env.vector": ["WindStorageVectorEnv"],
    "wind_storage_bench.cli": ["main"],
}
# What the manual shows under an import path that has no `__all__`.
DOCUMENTED = {"wind_storage_env.model.driver": ["Configurable", "Recorded"]}
OPERATORS = ("__len__", "__getitem__", "__iter__", "__call__")


def parameters(function):
    """The name, the kind and the default of each parameter. A required one has None."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The public members that this project gives a class, with the parameters of each method."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            names |= {*vars(base), *inspect.get_annotations(base)}
    found = {}
    for name in sorted(names):
        if not name.startswith("_") or name in OPERATORS:
            member = getattr(kind, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = parameters(member) if is_method else None
    return found


def outline(thing):
    """The parameters of a function or a class, and the members of a class."""
    if inspect.isclass(thing):
        takes_arguments = dataclasses.is_dataclass(thing) or "__init__" in vars(thing)
        is_protocol = getattr(thing, "_is_protocol", False)
        found = {"parameters": parameters(thing)} if takes_arguments and not is_protocol else {}
        return {**found, "members": members(thing)}
    return {"parameters": parameters(thing)} if callable(thing) else {}


def public_names():
    """The outline of each public name, by module."""
    exported = {path: import_module(path).__all__ for path in WITH_ALL} | ENTRY_POINTS | DOCUMENTED
    return {
        path: {name: outline(getattr(import_module(path), name)) for name in names}
        for path, names in exported.items()
    }


def flags():
    """For the command and each subcommand, its arguments by position and its flags by name."""
    group = typer.main.get_command(cli.app)
    return {name: _flags(each) for name, each in {"": group, **group.commands}.items()}


def _flags(command):
    found = {}
    position = 0
    for parameter in command.params:
        facts = {
            "required": parameter.required,
            "default": None if parameter.required else str(parameter.default),
            "repeats": parameter.multiple or parameter.nargs == -1,
            "is_switch": getattr(parameter, "is_flag", False),
        }
        if parameter.param_type_name == "argument":
            found[f"argument {position}"] = facts
            position += 1
        else:
            found |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], facts)
    return found
