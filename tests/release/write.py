"""Write a release's `stored` and `expected` folders, by running that release's own code.

They are never written again: a test that fails against them has found a break. With the release
checked out at RELEASE, the command is

    PYTHONPATH=RELEASE:tests python -P -m release.write

| release | commit  |
| 1.0.0   | d4e8568 |
| 1.1.0   | 5a81453 |

The tests find a new release's folder by themselves. Before writing it, add the release's new envs
and rules to behaviour.py, and choose below the files that it writes differently from the last one.
This file is as it was run for the last release, and it alone uses names that were private to that.
"""

import json
import os
import shutil
import sys
import tomllib
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
from release import behaviour, calls, interface
from release.releases import HERE

import agents
import baselines
import wind_storage_bench as bench
import wind_storage_env as ws

FOLDER = HERE / ws.__version__
RUNS = [run for run in calls.RUNS if run.startswith("auction")]
COPIED_AGENTS = {"dk2": "ppo", "pjm-blocks": "stock-ppo"}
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
HYBRID_SITE = """\
format = 1
name = "made-up-hybrid"
currency = "EUR"
capacity = 20
power = 10
lead = 14
count = 24
gate = 10
min_contract = -10
max_contract = 70
timing = "real"
clearing = 3
imbalance_fee = 2
price_impact = 0.05
ancillary_limit = 5
ancillary_hours = 0.5
ancillary_block = 4

[driver]
kind = "record"
timezone = "Europe/Copenhagen"
train_until = 2023-01-29
rule = "one-price"
nameplate = 50
gaps = "skip"
max_filled = 0.2

[driver.wind]
file = "farm.csv"
column = "Power"
unit = "kW"
timezone = "Europe/Copenhagen"

[driver.solar]
file = "hybrid.csv"
column = "Solar"
unit = "MW"
trust = true

[driver.solar_forecast]
file = "hybrid.csv"
column = "Expected"
unit = "MW"
hours_ahead = 48

[driver.forward_price]
file = "prices.csv"
column = "Day-ahead"

[driver.real_time_price]
file = "prices.csv"
column = "Imbalance"

[driver.ancillary_up_price]
file = "hybrid.csv"
column = "Up DKK"
rate = 0.134

[driver.ancillary_down_price]
file = "hybrid.csv"
column = "Down"
unit = "per MW and day"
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
    (FOLDER / "expected" / f"{name}.json").write_text(lines(plain(value)) + "\n")


def write_sites():
    """Five weeks of made-up wind, sun and prices, with one hour missing."""
    from wind_storage_env.scenarios.files import from_dict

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
    sun = 20 * np.sin((times.hour.to_numpy() - 8) / 8 * np.pi).clip(0) * (times.hour >= 8)
    hybrid = {
        "Time UTC": prices["Time UTC"],
        "Solar": sun * rng.random(len(times)),
        "Expected": sun / 2,
        "Up DKK": rng.gamma(4, 20, len(times)),
        "Down": rng.gamma(4, 25, len(times)),
    }
    pd.DataFrame(hybrid).round(1).to_csv("hybrid.csv", index=False)
    Path("hybrid-site.toml").write_text(HYBRID_SITE)
    # `load_scenario` would make the data's paths absolute, and those would be stored.
    return from_dict(tomllib.loads(SITE)), from_dict(tomllib.loads(HYBRID_SITE))


def write_scenarios(hybrid):
    from wind_storage_env.drivers.fitting import fitted_scenario

    scenarios = {
        "periodic": ws.load_scenario("pjm-blocks", imbalance_fee=3, price_impact=0.1),
        "interval": ws.load_scenario("block", autocorrelation=0.5),
        "symmetric": ws.load_scenario("dk2", ancillary_symmetric=True, episode_steps=72),
        "fitted": fitted_scenario(hybrid),
        "record": hybrid.replace(period="all"),
        "learned": hybrid.replace(forecasts="learned"),
    }
    for name, scenario in scenarios.items():
        scenario.save(f"{name}.toml")
    files = {path.name: behaviour.opened(path) for path in sorted(Path().glob("*.toml"))}
    for name in ("wind_forecast", "price_forecast"):
        del files["learned.toml"]["episode"][name]  # the methods that learn them may improve
    built_in = {name: behaviour.settings(ws.load_scenario(name)) for name in ws.scenario_names()}
    for name in ("dk2-2024", "heftcom-2024"):
        del built_in[name]["driver"]["timezone"]  # a fixed offset, which is wrong in summer
    expect("scenarios", {"files": files, "built_in": built_in})


def write_unfinished_run(run):
    """A run that is interrupted in its second stage."""
    from agents.learning.training_run import LEARNERS, AuctionLearner

    learner = AuctionLearner if run == "auction-pathwise" else LEARNERS[calls.RUNS[run][0]]
    learn = learner.learn

    def interrupted(self, until, stage):
        if stage == 2:
            raise KeyboardInterrupt
        return learn(self, until, stage)

    with mock.patch.object(learner, "learn", interrupted), suppress(KeyboardInterrupt):
        calls.train(run, f"unfinished/{run}")


def write_agents(site):
    for run in RUNS:
        calls.train(run, f"agents/{run}")
        write_unfinished_run(run)
    calls.train("ppo", None, site).save("agents/site.npz")
    for home, algorithm in COPIED_AGENTS.items():
        agents.load(algorithm, home).save(f"agents/{home}-{algorithm}.npz")
    stored = {}
    for path in sorted(path.as_posix() for path in Path("agents").iterdir()):
        home = calls.HOMES.get(path, site)
        agent = agents.load(path)
        stored[path] = {
            "actions": behaviour.actions(agent, home),
            "metadata": {key: part for key, part in agent.metadata.items() if key != "scenario"},
            "curve": agent.curve,
            "score": behaviour.agent_score(path, home),
        }
    homes = [gym.spec(env_id).kwargs["scenario"] for env_id in behaviour.SHORT]
    shipped = {home: agents.shipped(home) for home in homes}
    expect("agents", {"stored": stored, "shipped": shipped})


def opened_only(hybrid):
    """The studies that are kept as their result alone, each as a function of its folder."""
    policies = ["small-battery", "mpc:horizon=8"]
    aged = {"cycle_life": 3000, "depth_exponent": 1.5, "capacities": [50], "powers": [8]}
    return {
        "bounded-benchmark": partial(
            bench.benchmark, "pjm-blocks", policies, episodes=2, bound=True
        ),
        "reserve-backtest": partial(
            bench.benchmark, hybrid, ["schedule"], reference="bid-forecast"
        ),
        "aged-sizing": partial(
            bench.size, calls.short(), **calls.COSTS, **aged, policy="mpc:horizon=8", episodes=2
        ),
    }


def write_studies(site, hybrid):
    studies = {kind: partial(calls.study, kind, site=site) for kind in calls.STUDIES}
    found = {}
    for kind, run in (studies | opened_only(hybrid)).items():
        folder = Path("studies", kind)
        result = run(out=folder)
        figures = calls.figures(kind, result)
        figures["summary"].pop("payback_years", None)  # it disagreed with the cash table
        found[kind] = {"figures": figures, "keys": list(result.to_dict())}
        if kind in calls.STUDIES:
            found[kind]["headers"] = calls.headers(folder)
            found[kind]["files"] = sorted(path.name for path in folder.iterdir())
        else:
            content = (folder / "result.json").read_bytes()
            shutil.rmtree(folder)
            folder.mkdir()
            (folder / "result.json").write_bytes(content)
    expect("studies", found)


def write_cache():
    Path("shipped").mkdir()
    shutil.copy(Path(baselines.__file__).parent / "bounds/shipped/pjm-blocks.npz", "shipped")
    found = {
        "bound": calls.bound(),
        "sddp_score": calls.sddp_score(),
        "penalised_score": calls.penalised_score(),
        "shipped": {"pjm-blocks": calls.shipped_bound("pjm-blocks")},
    }
    expect("cache", found)


def baseline_scores(env_id):
    scenario = behaviour.short_scenario(env_id)
    episode = scenario.sample(5)
    left_out = {"sddp"}  # see `calls.sddp_score`
    if np.array_equal(episode.buy_price, episode.sell_price):
        # What the sampling planners do under one price is open to correction.
        left_out |= {"stochastic-mpc", "receding-horizon"}
    if scenario.ancillary_limit:
        # So are the planners' offers of reserve capacity, which they could not always hold.
        left_out |= {"schedule", "mpc"}
    if env_id in ("WindStorageBlock-v0", "BuildingBattery-v0"):
        left_out.add("schedule")  # many plans are equally good there, and it may take any
    scores = {}
    for name in baselines.policy_names():
        if name not in left_out:
            with suppress(ValueError):  # it has no meaning on this env
                scores[name] = behaviour.baseline_score(env_id, name)
    return scores


def write_behaviour():
    probes = (behaviour.single, behaviour.wrapped, behaviour.vector)
    envs = {probe.__name__: {name: probe(name) for name in behaviour.SHORT} for probe in probes}
    envs["under_rules"] = {name: behaviour.under_rules(name) for name in behaviour.RULES}
    expect("envs", envs)
    # The other envs' agents may be trained again, so copies of some of them are stored.
    lasting = ("WindStorage-v0", "WindStorageHourly-v0", "WindStorageBlock-v0")
    scores = {
        "baselines": {env_id: baseline_scores(env_id) for env_id in behaviour.SHORT},
        "shipped": {env_id: behaviour.shipped_scores(env_id) for env_id in lasting},
        "closed_forms": behaviour.closed_forms(),
    }
    expect("scores", scores)


def write_interface():
    from baselines.policies.registry import POLICIES

    options = {name: interface.parameters(policy) for name, policy in POLICIES.items()}
    names = interface.public_names()
    expect("interface", {"names": names, "flags": interface.flags(), "options": options})


def main():
    if FOLDER.exists():
        sys.exit(f"The files of release {ws.__version__} are written once, and are there already.")
    (FOLDER / "expected").mkdir(parents=True)
    (FOLDER / "stored/agents").mkdir(parents=True)
    os.chdir(FOLDER / "stored")
    os.environ["WIND_STORAGE_CACHE"] = "cache"
    write_interface()
    site, hybrid = write_sites()
    write_scenarios(hybrid)
    write_behaviour()
    write_studies(site, hybrid)
    write_cache()
    write_agents(site)
    # Nothing reads the logs, the pictures and the steps back, and they are most of the bytes.
    for folder in list(Path().rglob("tensorboard")):
        shutil.rmtree(folder)
    for path in [*Path().rglob("*.png"), *Path().rglob("*.html"), *Path().rglob("steps.csv")]:
        path.unlink()


if __name__ == "__main__":
    main()
