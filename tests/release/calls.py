"""The calls that wrote the stored runs and studies, and what is read from them afterwards.

Each runs in the folder `stored`, or in a copy of it.
"""

from pathlib import Path

import agents
import baselines
import wind_storage_bench as bench
import wind_storage_env as ws

TINY = {"evaluations": 2, "evaluation_episodes": 2, "num_envs": 8, "width": 8}
BUDGETS = {
    "ppo": {"steps": 256},
    "sac": {"steps": 128, "batch_size": 16, "buffer_size": 128},
    "pathwise": {"steps": 256, "stride": 16},
}
# The algorithm and the scenario of each stored training run.
RUNS = {algorithm: (algorithm, "pjm-blocks", 24) for algorithm in BUDGETS}
RUNS |= {f"auction-{algorithm}": (algorithm, "dk1", 56) for algorithm in BUDGETS}
# The scenario that each stored agent was trained for. Any other is the stored backtest's site.
HOMES = {
    **{f"agents/{run}": scenario for run, (_, scenario, _) in RUNS.items()},
    "agents/dk1-ppo.npz": "dk1",
    "agents/dk1-pathwise.npz": "dk1",
    "agents/building-sac.npz": "building",
    "agents/block-ppo.npz": "block",
    "agents/dk2-ppo.npz": "dk2",
    "agents/pjm-blocks-stock-ppo.npz": "pjm-blocks",
}
# The studies that are resumed as well as opened. A later release may plan or search otherwise in
# the other stored studies, so those need only open with the figures that they hold.
STUDIES = ("benchmark", "sweep", "sizing", "backtest")
COSTS = {"energy_cost": 90_000, "power_cost": 100_000, "running_cost": 0.02}
CUTS = {"cuts": 16, "samples": 8}


def short():
    return ws.load_scenario("pjm-blocks", episode_steps=24)


def train(run, out, scenario=None):
    """Start or resume one of `RUNS`, by default on its own scenario."""
    algorithm, home, steps = RUNS[run]
    scenario = scenario or ws.load_scenario(home, episode_steps=steps)
    settings = TINY | BUDGETS[algorithm]
    if run == "auction-pathwise":
        settings["num_envs"] = 2  # it learns from whole episodes, and eight would fill both stages
    return agents.train(algorithm, scenario, out=out, **settings)


def study(kind, out, site=None):
    """Run or resume one of `STUDIES`. The backtest's `site` is by default the stored one's."""
    if kind == "benchmark":
        return bench.benchmark(short(), ["small-battery", "mpc:horizon=8"], episodes=3, out=out)
    if kind == "sweep":
        return bench.sweep(short(), {"capacity": [0, 50]}, ["small-battery"], episodes=2, out=out)
    if kind == "sizing":
        grid = {"capacities": [50, 100], "powers": [8]}
        return bench.size(short(), **COSTS, **grid, policy="small-battery", episodes=2, out=out)
    site = site or bench.load("studies/backtest").scenario
    return bench.benchmark(site, ["bid-forecast"], reference="bid-forecast", out=out)


def figures(kind, result):
    """A study's tables by column, less its timings and the intervals on a record."""
    kind = kind.rpartition("-")[2]  # an "aged-sizing" has the tables of a "sizing"
    names = {
        "benchmark": ["summary", "scores", "gains", "metrics"],
        "sweep": ["summary", "scores", "metrics"],
        "sizing": ["summary"],
        "backtest": ["summary", "scores", "monthly"],
    }
    left_out = ["seconds_per_decision", *(["gain_low", "gain_high"] if kind == "backtest" else [])]
    found = {"failures": list(result.failures)}
    for name in names[kind]:
        table = getattr(result, name).drop(columns=left_out, errors="ignore")
        found[name] = {"rows": [str(label) for label in table.index], **table.to_dict("list")}
    if kind == "benchmark":
        found["seeds"] = result.seeds
        found["difference"] = result.difference("mpc:horizon=8", "small-battery")
    if kind == "sweep":
        found["points"] = result.points
    if kind == "sizing":
        found["best"] = result.best
        found["cheaper"] = result.with_costs(energy_cost=1000).summary["npv"].tolist()
    return found


def headers(folder):
    """The columns of each table in a study's folder."""
    tables = sorted(Path(folder).glob("*.csv"))
    return {path.name: path.read_text().splitlines()[0].split(",") for path in tables}


def bound():
    found = baselines.optimal_bound(short(), repeats=2, **CUTS)
    return {name: getattr(found, name) for name in ("value", "error", "gain", "method", "history")}


def penalised_score():
    """An episode's perfect-foresight score under the penalty that `bound` fits."""
    return baselines.gradient_penalty(short(), updates=CUTS["cuts"]).scores([5])[0]


def shipped_bound(scenario):
    found = baselines.optimal_bound(scenario)
    figures = {name: getattr(found, name) for name in ("value", "error", "gain", "gain_error")}
    return {**figures, "penalised_score": baselines.gradient_penalty(scenario).scores([5])[0]}


def sddp_score():
    return ws.rollout(short(), baselines.make("sddp", short(), **CUTS), seed=5).score
