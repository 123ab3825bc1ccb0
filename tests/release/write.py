"""How `stored/` and `expected/` were written, by release 1.0.0 (commit d4e8568).

They are never written again: a test that fails against them has found a break. With that commit
checked out at RELEASE, the command was

    PYTHONPATH=RELEASE:tests python -P -m release.write

This file alone uses names that were private to that release.
"""

import json
import os
import shutil
import sys
import tomllib
import zipfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
from release import behaviour, calls, interface
from stable_baselines3 import PPO

import agents
import baselines
import wind_storage_bench as bench
import wind_storage_env as ws

HERE = Path(__file__).resolve().parent
SITE = """\
format = 1
name = "made-up"
currency = "EUR"
capacity = 20
power = 10
charge_efficiency = 0.95
lead = 14
count = 24
gate = 10
max_contract = 50
timing = "real"
clearing = 3

[driver]
kind = "record"
timezone = "Europe/Copenhagen"
train_until = 2023-01-29
rule = "two-price"
nameplate = 50

[driver.wind]
file = "farm.csv"
column = "Power"
unit = "kW"
timezone = "Europe/Copenhagen"
gaps = "hold"

[driver.forward_price]
file = "prices.csv"
column = "Day-ahead"

[driver.real_time_price]
file = "prices.csv"
column = "Imbalance"
"""


def plain(value):
    """`value` for JSON, with ten digits to a number."""
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value


def lines(value, indent=""):
    """JSON with a line for each key, and each list on one line."""
    if not isinstance(value, dict) or not any(isinstance(v, dict | list) for v in value.values()):
        return json.dumps(value)
    deeper = indent + " "
    rows = [f"{deeper}{json.dumps(key)}: {lines(part, deeper)}" for key, part in value.items()]
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


def expect(name, value):
    (HERE / "expected" / f"{name}.json").write_text(lines(plain(value)) + "\n")


def write_site():
    """Five weeks of made-up wind and prices, with one hour missing."""
    from wind_storage_env.scenario_files import from_dict

    rng = np.random.default_rng(0)
    times = pd.date_range("2023-01-01", periods=35 * 24, freq="h", tz="Europe/Copenhagen")
    weather = np.convolve(rng.normal(size=len(times) + 11), np.ones(12) / 12**0.5, "valid")
    power = 50_000 / (1 + np.exp(0.5 - 1.5 * weather))
    price = 60 + 20 * np.sin(times.hour / 24 * 2 * np.pi) - 10 * weather
    price += rng.normal(0, 4, len(times))
    farm = pd.DataFrame({"Time": times.strftime("%Y-%m-%d %H:%M"), "Power": power.astype(int)})
    farm.drop(100).to_csv("farm.csv", index=False)
    prices = {
        "Time UTC": times.tz_convert("UTC").strftime("%Y-%m-%d %H:%M"),
        "Day-ahead": price,
        "Imbalance": price + rng.normal(0, 15, len(times)),
    }
    pd.DataFrame(prices).round(1).to_csv("prices.csv", index=False)
    Path("site.toml").write_text(SITE)
    # `load_scenario` would make the data's paths absolute, and those would be stored.
    return from_dict(tomllib.loads(SITE))


def write_scenarios(site):
    from wind_storage_env.drivers.fitting import fitted_scenario

    slots = np.random.default_rng(1).random(120).round(2)
    scenarios = {
        "periodic": ws.load_scenario("pjm-blocks", power=20, export_limit=70, curtail=True),
        "interval": ws.load_scenario("block", autocorrelation=0.5),
        "interval-record": ws.load_scenario("block", record=slots),
        "fitted": fitted_scenario(site),
        "fitted-load": ws.load_scenario("building", episode_steps=288),
        "record": site.replace(forecasts="paper", rule="double-half", period="all"),
    }
    for name, scenario in scenarios.items():
        scenario.save(f"{name}.toml")
    files = {path.name: behaviour.opened(path) for path in sorted(Path().glob("*.toml"))}
    built_in = {name: behaviour.settings(ws.load_scenario(name)) for name in ws.scenario_names()}
    expect("scenarios", {"files": files, "built_in": built_in})


def write_unfinished_run(algorithm):
    """A run that is interrupted in its second stage."""
    from agents.stages import LEARNERS

    learn = LEARNERS[algorithm].learn

    def interrupted(self, until, stage):
        if stage == 2:
            raise KeyboardInterrupt
        return learn(self, until, stage)

    with mock.patch.object(LEARNERS[algorithm], "learn", interrupted), suppress(KeyboardInterrupt):
        calls.train(algorithm, f"unfinished/{algorithm}")


def write_sb3_model():
    env = gym.make("WindStorage-v0")
    model = PPO(
        "MlpPolicy", env, n_steps=32, batch_size=32, policy_kwargs={"net_arch": [8]}, seed=0
    )
    model.learn(32).save("whole.zip")
    with (
        zipfile.ZipFile("whole.zip") as whole,
        zipfile.ZipFile("agents/sb3.zip", "w", zipfile.ZIP_DEFLATED) as kept,
    ):
        for name in whole.namelist():
            if name != "system_info.txt":  # it describes the machine
                kept.writestr(name, whole.read(name))
    Path("whole.zip").unlink()
    return bench.benchmark(calls.short(), ["agents/sb3.zip"], episodes=2).scores.iloc[:, 0].tolist()


def write_agents(site):
    for algorithm in agents.ALGORITHMS:
        calls.train(algorithm, f"agents/{algorithm}")
        write_unfinished_run(algorithm)
    calls.train("ppo", None, site).save("agents/site.npz")
    weights = Path(agents.__file__).parent / "weights"
    for path, home in calls.HOMES.items():
        if path.endswith(".npz"):
            algorithm = Path(path).stem.partition("-")[2]
            shutil.copy(weights / home / f"{algorithm}-0.npz", path)
    stored = {}
    for path, home in {**calls.HOMES, "agents/site.npz": site}.items():
        agent = agents.load(path)
        stored[path] = {
            "actions": behaviour.actions(agent, home),
            "metadata": {key: part for key, part in agent.metadata.items() if key != "scenario"},
            "curve": agent.curve,
        }
    homes = [gym.spec(env_id).kwargs["scenario"] for env_id in behaviour.SHORT]
    shipped = {home: agents.shipped(home) for home in homes}
    expect("agents", {"stored": stored, "shipped": shipped, "sb3_scores": write_sb3_model()})


def write_studies(site):
    found = {}
    for kind in calls.STUDIES:
        folder = Path("studies", kind)
        result = calls.study(kind, folder, site)
        found[kind] = {
            "figures": calls.figures(kind, result),
            "headers": calls.headers(folder),
            "files": sorted(path.name for path in folder.iterdir()),
            "keys": list(result.to_dict()),
        }
    expect("studies", found)
    expect("cache", {"bound": calls.bound(), "sddp_score": calls.sddp_score()})


def baseline_scores(env_id):
    episode = behaviour.short_scenario(env_id).sample(5)
    names = [name for name in baselines.policy_names() if name != "sddp"]  # see `calls.sddp_score`
    if np.array_equal(episode.buy_price, episode.sell_price):
        # What the sampling planners do under one price is open to correction.
        names = [name for name in names if name not in ("stochastic-mpc", "receding-horizon")]
    scores = {}
    for name in names:
        with suppress(ValueError):  # it has no meaning on this env
            scores[name] = behaviour.baseline_score(env_id, name)
    return scores


def write_behaviour():
    probes = (behaviour.single, behaviour.wrapped, behaviour.vector)
    envs = {probe.__name__: {name: probe(name) for name in behaviour.SHORT} for probe in probes}
    envs["under_rules"] = {name: behaviour.under_rules(name) for name in behaviour.RULES}
    expect("envs", envs)
    # The other two envs' agents may be trained again, so copies of them are stored.
    lasting = ("WindStorage-v0", "WindStorageHourly-v0", "WindStorageBlock-v0")
    scores = {
        "baselines": {env_id: baseline_scores(env_id) for env_id in behaviour.SHORT},
        "shipped": {env_id: behaviour.shipped_scores(env_id) for env_id in lasting},
        "closed_forms": behaviour.closed_forms(),
    }
    expect("scores", scores)


def write_interface():
    from baselines.registry import POLICIES

    options = {name: interface.parameters(policy) for name, policy in POLICIES.items()}
    names = interface.public_names()
    expect("interface", {"names": names, "flags": interface.flags(), "options": options})


def main():
    if ws.__version__ != "1.0.0" or (HERE / "stored").exists():
        sys.exit("These files are written once, by release 1.0.0.")
    (HERE / "expected").mkdir()
    (HERE / "stored/agents").mkdir(parents=True)
    os.chdir(HERE / "stored")
    os.environ["WIND_STORAGE_CACHE"] = "cache"
    write_interface()
    site = write_site()
    write_scenarios(site)
    write_behaviour()
    write_studies(site)
    write_agents(site)
    # Nothing reads the logs and the pictures back, and they are most of the bytes.
    for folder in list(Path().rglob("tensorboard")):
        shutil.rmtree(folder)
    for path in [*Path().rglob("*.png"), *Path().rglob("*.html")]:
        path.unlink()


if __name__ == "__main__":
    main()
