import cloudpickle
import gymnasium as gym
import pytest

import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.selection.benchmark import Selection
from wind_storage_bench.studies.leaderboard import PROTOCOL
from wind_storage_bench.studies.workload import Workload

pytestmark = pytest.mark.usefixtures("no_report")


def test_the_danish_backtest_meets_the_independent_figures(data, tmp_path):
    bench.benchmark("dk1-2021", "bid-forecast", reference="bid-forecast", out=tmp_path)
    result = bench.load(tmp_path)
    assert result.scores.shape == (1, 1) and "26 weekly sums" in result.interval_method
    assert result.summary["gain"].item() == pytest.approx(105_304, abs=1)
    months = result.monthly.loc["(no battery)"]
    assert list(months.index) == [f"2021-{month:02}" for month in range(7, 13)]
    assert months["profit"].sum() == pytest.approx(9_622_377, abs=1)


def test_a_worker_scores_a_record_without_its_files(data, monkeypatch):
    plan = Workload(
        Selection(ws.load_scenario("pjm-2004"), {"a": "small-battery"}, 1, 0, "newsvendor", False)
    )
    monkeypatch.setattr("wind_storage_env.sites.assembly.joining.join", None)
    for task in plan.tasks.values():
        there = cloudpickle.loads(cloudpickle.dumps(task))()
        assert there["metrics"]["score"].item() == task()["metrics"]["score"].item()


def test_single_contract_intervals_are_sized_by_their_hours_of_delivery():
    costs = {"energy_cost": 1, "power_cost": 1, "running_cost": 0}
    sizing = bench.size(
        "block", **costs, capacities=[1], powers=[1], policy="small-battery", episodes=4
    )
    gain = sizing.results[1, 1].summary["gain"].item()
    assert sizing.summary["yearly_gain"][1, 1] == pytest.approx(gain * 2 * 365)


def test_the_leaderboard_has_every_env():
    registered = {
        spec.kwargs["scenario"]: name
        for name, spec in gym.registry.items()
        if str(spec.entry_point).startswith("wind_storage_env")
    }
    assert registered.items() <= {name: title for name, (title, _) in PROTOCOL.items()}.items()


@pytest.mark.parametrize(
    ("name", "steps", "hours"), [("dk1", 48, 48), ("dk1", 49, 49), ("block", 25, 24)]
)
def test_an_episode_counts_the_hours_in_which_the_plant_runs(name, steps, hours):
    scenario = ws.load_scenario(name, episode_steps=steps)
    result = bench.benchmark(scenario, "newsvendor", episodes=1, ceiling=False)
    assert set(result.metrics["hours"]) == {hours}
