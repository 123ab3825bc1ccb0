import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import agents
import baselines
import wind_storage_env as ws
from agents import training
from agents.hyperparameters import settings_for
from wind_storage_env.simulation.rollout import simulate

torch = pytest.importorskip("torch")

from agents.learning import training_run  # noqa: E402

SHORT = ws.load_scenario("pjm-blocks", episode_steps=24)
every_algorithm = pytest.mark.parametrize("algorithm", agents.ALGORITHMS)


def behaviour(agent):
    return agent.predict(np.random.default_rng(0).normal(size=(20, 13)))[0]


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        ("ppo", {"steps": 80_000, "num_envs": 128, "n_steps": 32, "batch_size": 1024}),
        ("sac", {"steps": 120_000, "batch_size": 256}),
        ("pathwise", {"steps": 60_000, "num_envs": 32}),
    ],
)
def test_training_learns_to_beat_small_battery(algorithm, settings):
    scenario = ws.load_scenario("pjm-blocks", episode_steps=100)
    agent = agents.train(algorithm, scenario, evaluations=1, **settings)
    episodes, bare = [scenario.sample(seed) for seed in range(32)], scenario.without_battery()

    def score(scenario, policy):
        return np.mean([run.score for run in simulate(scenario, policy, episodes)])

    reference = score(bare, baselines.make("newsvendor", bare))
    gain = score(scenario, agent) - reference
    assert gain > 1.25 * (score(scenario, baselines.make("small-battery", scenario)) - reference)
    assert agent.curve["gain"][-1] == pytest.approx(gain, rel=0.1)
    assert agent.curve["gain"][0] < 0.8 * gain


@every_algorithm
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("pjm-blocks", {"capacity": 0, "lead": 1, "episode_steps": 12}),
        ("pjm-constant", {"participation": "real-time", "episode_steps": 12}),
        ("pjm-hourly", {"lead": 14, "count": 24, "gate": 10, "episode_steps": 50}),
        ("dk1", {"curtail": True, "import_limit": 0, "episode_steps": 50}),
        ("building", {"timing": "known-prices", "episode_steps": 40}),
        ("block", {}),
    ],
)
def test_every_kind_of_scenario_trains(quick_train, algorithm, name, overrides):
    scenario = ws.load_scenario(name, **overrides)
    agent = quick_train(algorithm, scenario, evaluations=1)
    assert np.isfinite(ws.rollout(scenario, agent, seed=0).score)


@every_algorithm
def test_training_never_draws_an_evaluation_seed(quick_train, algorithm, monkeypatch):
    seeds, default_rng = [], np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda s: seeds.append(s) or default_rng(s))
    monkeypatch.setattr(training_run.Validation, "_score", lambda *_: 0.0)
    monkeypatch.setattr(baselines, "make", lambda *_: None)  # its seed is not an episode's
    quick_train(algorithm, SHORT)
    assert len(seeds) > 3
    assert min(seeds) >= 2**40


@every_algorithm
def test_an_interrupted_run_resumes_to_the_same_weights(
    quick_train, algorithm, tmp_path, monkeypatch
):
    whole, learn, seen = quick_train(algorithm, SHORT), training_run.LEARNERS[algorithm].learn, []

    def interrupted(self, until, stage):
        seen.append(stage)
        figures = learn(self, until, stage)
        if seen == [1, 2]:
            raise KeyboardInterrupt
        return figures

    monkeypatch.setattr(training_run.LEARNERS[algorithm], "learn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        quick_train(algorithm, SHORT, out=tmp_path, evaluations=2)
    with pytest.raises(ValueError, match="has not finished"):
        agents.load(tmp_path)
    resumed = quick_train(algorithm, SHORT, out=tmp_path)
    again = quick_train(algorithm, SHORT, out=tmp_path)
    assert seen == [1, 2, 2]
    assert resumed.curve["gain"] == whole.curve["gain"]
    for agent in (resumed, again):
        np.testing.assert_array_equal(behaviour(agent), behaviour(whole))
    assert not np.array_equal(behaviour(quick_train(algorithm, SHORT, seed=1)), behaviour(whole))


def test_a_run_leaves_its_agent_its_curve_and_its_logs(quick_train, tmp_path, capsys):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    agent = quick_train("ppo", SHORT, out=tmp_path, progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "100%" in printed.err
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"agent.npz", "curve.csv", "run.json", "tensorboard"}
    curve = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("eval/gain")
    assert curve["steps"].tolist() == agent.curve["steps"] == [0, 128, 256]
    assert [event.value for event in logged] == pytest.approx(curve["gain"])
    assert agents.load(tmp_path).metadata == agent.metadata


def test_a_folder_with_another_run_is_refused_and_left_alone(quick_train, tmp_path):
    quick_train("pathwise", SHORT, out=tmp_path)
    saved = (tmp_path / "agent.npz").read_bytes()
    for algorithm, scenario, options, cause in [
        ("ppo", SHORT, {}, "algorithm"),
        ("pathwise", SHORT, {"seed": 1}, "seed"),
        ("pathwise", SHORT, {"steps": 300}, "steps"),
        ("pathwise", SHORT.replace(capacity=50), {}, "capacity"),
    ]:
        with pytest.raises(ValueError, match=f"holds a different run: its {cause} differs"):
            quick_train(algorithm, scenario, out=tmp_path, **options)
    run = tmp_path / "run.json"
    run.write_text(json.dumps({**json.loads(run.read_text()), "format": 3}))
    with pytest.raises(ValueError, match="format 3"):
        quick_train("pathwise", SHORT, out=tmp_path)
    run.unlink()
    with pytest.raises(ValueError, match="already holds an agent"):
        quick_train("pathwise", SHORT, out=tmp_path)
    assert (tmp_path / "agent.npz").read_bytes() == saved


def test_an_auction_run_of_format_1_keeps_its_tuning_and_its_design(tmp_path):
    source = Path(__file__).parents[2] / "release/stored/agents/dk1-pathwise.npz"
    scenario = ws.load_scenario("dk1")
    quick = {"steps": 64, "num_envs": 2, "evaluations": 1, "evaluation_episodes": 1}
    released = agents.load(source).metadata
    run = {"format": 1, "algorithm": "pathwise", "seed": 0, "scenario": released["scenario"]}
    settings = settings_for("pathwise", scenario, quick, run_format=1)
    assert (settings["reach"], settings["lookahead"], settings["stride"]) == (0.7, 12, 72)
    run["scenario"] = {**run["scenario"], "episode_steps": 60}
    (tmp_path / "run.json").write_text(json.dumps({**run, "settings": settings}))
    agents.train("pathwise", scenario.replace(episode_steps=60), out=tmp_path, **quick)
    header = json.loads(np.load(tmp_path / "agent.npz")["header"].tobytes())
    assert header["format"] == json.loads((tmp_path / "run.json").read_text())["format"] == 1


def test_a_name_in_any_script_survives_a_run(quick_train, tmp_path):
    scenario = SHORT.replace(name="Østerild 風", currency="€")
    quick_train("pathwise", scenario, out=tmp_path)
    assert "Østerild 風" in repr(quick_train("pathwise", scenario, out=tmp_path))


def test_a_damaged_checkpoint_is_reported(quick_train, tmp_path):
    quick_train("pathwise", SHORT, out=tmp_path)
    (tmp_path / "agent.npz").rename(tmp_path / "checkpoint.pt")
    with pytest.raises(ValueError, match=r"checkpoint\.pt is damaged"):
        quick_train("pathwise", SHORT, out=tmp_path)


@every_algorithm
def test_training_leaves_the_global_generators_alone(quick_train, algorithm):
    def states():
        return np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002

    before = states()
    quick_train(algorithm, SHORT)
    np.testing.assert_equal(states(), before)


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        ("pp0", {}, "Did you mean 'ppo'"),
        ("ppo", {"learningrate": 0.1}, "Did you mean 'learning_rate'"),
        ("ppo", {"tau": 0.1}, "Unknown ppo setting 'tau'"),
        ("sac", {"gamma": 1.5}, "gamma must be .* at most 1, got 1.5"),
        ("sac", {"steps": 0}, "steps must be a whole number of at least 1"),
        ("pathwise", {"seed": -1}, "seed must be a whole number"),
    ],
)
def test_bad_settings_are_refused(algorithm, options, message):
    with pytest.raises(ValueError, match=message):
        agents.train(algorithm, "pjm-blocks", **options)


def test_the_command_names_what_differs_from_the_defaults():
    scenario = ws.load_scenario("block", capacity=0.25, curtail=True)
    assert agents.train("pathwise", scenario, steps=1, seed=3).metadata["command"] == (
        "wind-storage train pathwise --scenario block "
        "--set capacity=0.25 --set curtail=true --seed 3 --steps 1"
    )


def test_a_missing_extra_gets_one_line(monkeypatch):
    monkeypatch.setattr(training, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"^[^\n]*wind-storage-env\[rl\][^\n]*$"):
        agents.train("ppo")


def test_loading_and_playing_need_no_torch():
    code = (
        "import sys, agents; agents.load('ppo').predict([0.0] * 13);"
        "sys.exit(bool({'torch', 'stable_baselines3'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_short_run_of_ppo_improves_on_its_start():
    gains = agents.train("ppo", steps=20_000).curve["gain"]
    assert gains[-1] > gains[0]
