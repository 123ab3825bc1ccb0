"""Each main public function has an example in its docstring, which prints what it says."""

import doctest
from pkgutil import resolve_name

import pytest

MAIN_FUNCTIONS = {
    "wind_storage_env": ("load_scenario", "rollout", "read_series", "for_learning"),
    "baselines": ("make", "clairvoyant_bound", "optimal_bound"),
    "agents": ("load", "train"),
    "wind_storage_bench": ("benchmark", "backtest", "sweep", "size", "load"),
}
NEED_DATA = {"wind_storage_bench.backtest"}


@pytest.mark.parametrize(
    "name", [f"{package}.{name}" for package, names in MAIN_FUNCTIONS.items() for name in names]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("undrawn")
def test_a_main_functions_example_runs(name, tmp_path, monkeypatch, request):
    function = resolve_name(name)
    # The example starts with no names, so it must show its imports.
    test = doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, None)
    assert any(f".{function.__name__}(" in each.source for each in test.examples), "no example"
    assert any(each.want for each in test.examples), "the example shows no output"
    if name in NEED_DATA:
        request.getfixturevalue("data")
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
