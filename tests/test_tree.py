"""The source tree: what is public is documented, and no imports run in a circle."""

import graphlib
import inspect
import re
from functools import cached_property
from importlib import import_module

import grimp
import pytest
from manual import public_modules
from release.interface import ENTRY_POINTS, PACKAGES, members

SCENARIO = "wind_storage_env.model.scenario"


def lacks(function, text, is_class=False):
    """What the docstring `text` fails to say of `function`, or says of a parameter it has lost."""
    if not text:
        return ["a docstring"]
    signature = inspect.signature(function)
    taken = [name for name in signature.parameters if name not in ("self", "cls")]
    told = re.findall(r":param \**(\w+): +\S", text)
    found = [f":param {name}:" for name in taken if name not in told and name[0] != "_"]
    if all(each.kind != each.VAR_KEYWORD for each in signature.parameters.values()):
        found += [f"the parameter {name} that it documents" for name in told if name not in taken]
    returns = not is_class and signature.return_annotation not in (None, "None")
    if returns and not re.search(r":return: +\S", text):
        found.append(":return:")
    return found


def class_lacks(kind):
    """By name, what the docstrings of a class and of its own public members fail to say."""
    # A dataclass that has no docstring is given its signature as one.
    text = "" if (kind.__doc__ or "").startswith(f"{kind.__name__}(") else kind.__doc__
    found = {kind.__name__: [] if text else ["a docstring"]}
    if text and "__init__" in vars(kind) and not getattr(kind, "_is_protocol", False):
        text += vars(kind)["__init__"].__doc__ or ""
        found[kind.__name__] = lacks(kind, text, is_class=True)
    for name in members(kind):
        member = getattr(kind, name, None)
        label = f"{kind.__name__}.{name}"
        if isinstance(member, property | cached_property):
            found[label] = [] if member.__doc__ else ["a docstring"]
        elif name[0] != "_" and (inspect.isfunction(member) or inspect.ismethod(member)):
            # An override with no words of its own shows those of Gymnasium or Stable-Baselines3.
            inherits = member.__doc__ is None and inspect.getdoc(member)
            found[label] = [] if inherits else lacks(member, member.__doc__)
    return found


@pytest.mark.parametrize("path", [*public_modules(), *ENTRY_POINTS])
def test_what_is_public_documents_its_parameters_and_what_it_returns(path):
    module = import_module(path)
    found = {}
    for name in ENTRY_POINTS.get(path) or module.__all__:
        thing = getattr(module, name)
        if inspect.isclass(thing):
            found |= class_lacks(thing)
        elif callable(thing):
            found[name] = lacks(thing, thing.__doc__)
    gaps = [f"{name} lacks {', '.join(missing)}" for name, missing in found.items() if missing]
    assert not gaps, "\n".join(gaps)


def test_a_gap_in_a_docstring_is_found():
    def bid(wind, price) -> float: ...

    assert lacks(bid, ":param wind: MWh\n:param price: per MWh\n:return: MWh") == []
    assert lacks(bid, ":param wind: MWh\n:param price:\n") == [":param price:", ":return:"]


def test_no_imports_run_in_a_circle():
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # `Scenario`'s conveniences, such as `to_toml`, import what they call inside the method.
    lines = inspect.getsource(import_module(SCENARIO)).splitlines()
    for imported in list(imports[SCENARIO]):
        places = graph.get_import_details(importer=SCENARIO, imported=imported)
        if all(lines[place["line_number"] - 1].startswith(" ") for place in places):
            imports[SCENARIO].remove(imported)
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))
