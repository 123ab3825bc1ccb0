"""Scenarios, agents, studies, cuts and penalties that a release wrote still open whole."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release import behaviour, calls
from release.comparing import changes, keeps_order
from release.releases import RELEASES, cases, expected

import agents
import baselines
import wind_storage_bench as bench
import wind_storage_env as ws

pytestmark = pytest.mark.usefixtures("stored", "undrawn")
RUNS = [
    (release, Path(path).name)
    for release, path in cases("agents", "stored")
    if Path(path).name in calls.RUNS
]
WITH_PENALTIES = [release for release, name in cases("cache") if name == "penalised_score"]


def scale(path, factor):
    """Alter the figures in a stored .npz file, so that it shows whether they are used."""
    with np.load(path) as file:
        arrays = {name: x * factor if x.dtype.kind == "f" else x for name, x in file.items()}
    np.savez(path, **arrays)


def restamp(folder):
    """Put today's version on a study, so that the rest of what identifies it is tested alone."""
    path = folder / "study.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": ws.__version__}))


def home_of(path):
    # The stored backtest names the site's files as the site's agent does, by relative paths.
    return ws.load_scenario(calls.HOMES.get(path) or bench.load("studies/backtest").scenario)


@pytest.mark.parametrize(("release", "file"), cases("scenarios", "files"))
def test_a_scenario_file_gives_its_settings_and_episodes(release, file):
    found = changes(expected(release, "scenarios")["files"][file], behaviour.opened(file))
    if "stamp" not in Path(file).read_text():
        # The release filled in "start". The episode shows that the file is still read that way.
        found = [change for change in found if not change.endswith("/stamp is gone")]
    assert found == []


@pytest.mark.parametrize(("release", "name"), cases("scenarios", "built_in"))
def test_a_built_in_scenario_keeps_its_settings(release, name):
    assert (
        changes(
            expected(release, "scenarios")["built_in"][name],
            behaviour.settings(ws.load_scenario(name)),
        )
        == []
    )


@pytest.mark.parametrize(("release", "path"), cases("agents", "stored"))
def test_an_agent_acts_as_it_did(release, path):
    agent = agents.load(path)
    actions = behaviour.actions(agent, home_of(path))
    now = {"actions": actions, "metadata": agent.metadata, "curve": agent.curve}
    released = expected(release, "agents")["stored"][path]
    if "score" in released:
        now["score"] = behaviour.agent_score(path, home_of(path))
    assert changes(released, now, 1e-5) == []


@pytest.mark.parametrize(("release", "path"), cases("agents", "stored"))
def test_an_agent_knows_the_scenario_that_it_was_trained_for(release, path):
    home = home_of(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        agent = agents.load(path, home)
    # The time left is read in steps, so the same observation needs the same length of episode.
    same = home.replace(episode_steps=agent.metadata["scenario"].get("episode_steps"))
    actions = behaviour.actions(agent.for_scenario(same), same)
    assert changes(expected(release, "agents")["stored"][path]["actions"], actions, 1e-5) == []
    with pytest.warns(UserWarning, match="capacity"):
        agents.load(path, home.replace(capacity=2 * home.capacity))


@pytest.mark.parametrize(("release", "scenario"), cases("agents", "shipped"))
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_shipped_agents_are_still_found_for_their_scenario(release, scenario):
    for algorithm, seeds in expected(release, "agents")["shipped"][scenario].items():
        assert set(seeds) <= set(agents.shipped(scenario)[algorithm])
        assert agents.load(algorithm, scenario).metadata["scenario"]["name"] == scenario


@pytest.mark.parametrize(("release", "run"), RUNS)
def test_the_call_of_a_finished_run_loads_it(release, run):
    agent = calls.train(run, f"agents/{run}")
    # The curve has the seconds that training took, which no second run would repeat.
    assert (
        changes(expected(release, "agents")["stored"][f"agents/{run}"]["curve"], agent.curve) == []
    )


@pytest.mark.parametrize(("release", "run"), RUNS)
def test_an_unfinished_run_goes_on_from_its_checkpoint(release, run):
    before = pd.read_csv(f"unfinished/{run}/curve.csv").to_dict("list")
    agent = calls.train(run, f"unfinished/{run}")
    assert changes(before, {name: values[:2] for name, values in agent.curve.items()}) == []
    assert (
        agent.curve["steps"]
        == expected(release, "agents")["stored"][f"agents/{run}"]["curve"]["steps"]
    )


@pytest.mark.parametrize("release", ["1.0.0"])
def test_a_model_saved_by_stable_baselines3_scores_as_it_did(release):
    result = bench.benchmark(calls.short(), ["agents/sb3.zip"], episodes=2)
    assert (
        changes(
            expected(release, "agents")["sb3_scores"],
            result.scores["agents/sb3.zip"].tolist(),
            1e-5,
        )
        == []
    )


@pytest.mark.parametrize(("release", "kind"), cases("studies"))
def test_a_study_opens_with_its_figures(release, kind):
    result = bench.load(f"studies/{kind}")
    assert changes(expected(release, "studies")[kind]["figures"], calls.figures(kind, result)) == []
    assert set(expected(release, "studies")[kind]["keys"]) <= set(result.to_dict())


@pytest.mark.parametrize("kind", calls.STUDIES)
@pytest.mark.parametrize("release", RELEASES)
def test_an_unfinished_study_resumes_to_the_released_figures_and_files(release, kind):
    released = expected(release, "studies")[kind]
    folder = Path("studies", kind)
    site = bench.load("studies/backtest").scenario
    restamp(folder)
    for path in [folder / "result.json", *folder.glob("*.csv"), min(folder.glob("tasks/*"))]:
        path.unlink()
    result = calls.study(kind, folder, site)
    assert changes(released["figures"], calls.figures(kind, result)) == []
    assert set(released["files"]) <= {path.name for path in folder.iterdir()}
    for table, columns in released["headers"].items():
        assert keeps_order(columns, calls.headers(folder)[table]), table


@pytest.mark.parametrize("kind", ["benchmark", "sweep", "backtest"])
@pytest.mark.parametrize("release", RELEASES)
def test_a_studys_finished_tasks_are_found_and_used(release, kind):
    folder = Path("studies", kind)
    restamp(folder)
    # A task that was played again would have taken another time.
    timings = bench.load(folder).metrics["seconds_per_decision"].tolist()
    resumed = calls.study(kind, folder).metrics["seconds_per_decision"].tolist()
    assert resumed == pytest.approx(timings, rel=1e-9)


@pytest.mark.parametrize("release", RELEASES)
def test_a_study_of_another_release_is_not_resumed_and_loses_nothing(release):
    folder = Path("studies/benchmark")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(ValueError, match=re.escape(release)):
        calls.study("benchmark", folder)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before


@pytest.mark.parametrize("release", RELEASES)
def test_the_cached_bound_is_used_and_not_computed_again(release):
    (path,) = Path("cache").rglob("certified-*.npz" if release in WITH_PENALTIES else "bound-*.npz")
    assert changes(expected(release, "cache")["bound"], calls.bound()) == []
    scale(path, 2)
    assert calls.bound()["value"] == pytest.approx(2 * expected(release, "cache")["bound"]["value"])


@pytest.mark.parametrize("release", RELEASES)
def test_the_cached_cuts_are_used_and_not_computed_again(release):
    (path,) = Path("cache").rglob("cuts-*.npz")
    assert calls.sddp_score() == pytest.approx(expected(release, "cache")["sddp_score"])
    scale(path, 0)
    assert calls.sddp_score() != pytest.approx(expected(release, "cache")["sddp_score"])


@pytest.mark.parametrize("release", WITH_PENALTIES)
def test_the_cached_penalty_is_used_and_not_fitted_again(release):
    released = expected(release, "cache")["penalised_score"]
    (path,) = Path("cache").rglob("penalty-*.npz")
    assert calls.penalised_score() == pytest.approx(released, rel=1e-5)
    scale(path, 0.5)
    assert calls.penalised_score() != pytest.approx(released, rel=1e-5)


@pytest.mark.parametrize(("release", "scenario"), cases("cache", "shipped"))
def test_a_shipped_penalty_opens_with_its_bound(release, scenario, monkeypatch):
    released = expected(release, "cache")["shipped"][scenario]
    copy = Path("shipped", f"{scenario}.npz")
    load = np.load

    def load_the_copy(file, *arguments, **options):
        """Give the release's file in place of the package's, wherever the package keeps that."""
        return load(copy if getattr(file, "name", "") == copy.name else file, *arguments, **options)

    monkeypatch.setattr(np, "load", load_the_copy)
    assert changes(released, calls.shipped_bound(scenario), 1e-5) == []
    scale(copy, 2)
    assert baselines.optimal_bound(scenario).value == pytest.approx(2 * released["value"])
