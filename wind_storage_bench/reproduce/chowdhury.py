"""The studies behind Figures 3 to 7 of Chowdhury et al. (2016)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import baselines
import wind_storage_env as ws
from baselines.uncertainty import half_width
from wind_storage_bench.reproduce.chowdhury_claims import claims
from wind_storage_bench.reproduce.chowdhury_plots import (
    plot_by_capacity,
    plot_cases,
    plot_gains,
    plot_trace,
)
from wind_storage_bench.reproduce.output import Reproduction
from wind_storage_bench.results.json_rows import json_rows
from wind_storage_bench.results.swept import Sweep
from wind_storage_bench.studies.benchmark import sweep
from wind_storage_env.sites.datasets import MissingDataError
from wind_storage_env.support.checks import choice

FIGURES = ("3a", "3b", "3c", "4a", "4b", "5", "6a", "6b", "7")
CAPACITIES = (0, 5, 10, 15, 20, 25, 50, 100, 200, 300, 500)
POLICIES = ["small-battery", "stochastic-mpc", "clairvoyant"]
LOSSES = ((1, 1), (1.1, 0.9), (1.2, 0.8), (1.5, 0.5))  # the paper's (eta+, eta-)
RAMPS = (0.1, 0.4, 0.7, 1.0)
IDEAL: dict[str, Any] = {"charge_efficiency": 1, "discharge_efficiency": 1, "ramp": 1}


def _sweep(
    job: Reproduction, name: str, scenario: ws.Scenario, episodes: Any, cases: Any = ({},)
) -> Sweep:
    """Simulate the paper's policies at each of its capacities.

    :param name: the figure's
    :param episodes: a number, or the episodes themselves
    :param cases: overrides, each of which is simulated at every capacity
    """
    capacities = (0, 20, 200) if job.quick else CAPACITIES
    grid = [{**case, "capacity": capacity} for case in cases for capacity in capacities]
    if job.quick:
        scenario = scenario.replace(episode_steps=2 * scenario.lead + 24)
        episodes = 2 if isinstance(episodes, int) else [e[: scenario.steps] for e in episodes[:2]]
    options = job.run_options(name)
    result = sweep(scenario, grid, POLICIES, episodes=episodes, seed=job.seed, **options)
    for label, reason in result.failures.items():
        raise RuntimeError(f"{label} failed in Figure {name}: {reason}")
    return result


def _gains(result: Sweep) -> pd.DataFrame:
    """Each policy's score and gain at each point, and stochastic MPC's lead over the others."""
    table = result.summary[["score", "gain", "gain_low", "gain_high"]].copy()
    leads = [
        each.difference("stochastic-mpc", policy) for each in result.results for policy in POLICIES
    ]
    table[["mpc_lead", "mpc_lead_low", "mpc_lead_high"]] = leads
    return table


def _figure_3(job: Reproduction, figure: str) -> pd.DataFrame:
    name = {"3a": "pjm-constant", "3b": "pjm-blocks", "3c": "pjm-hourly"}[figure]
    paths = 8 if figure == "3c" else 16
    result = _sweep(job, figure, ws.load_scenario(name, episode_steps=1440, **IDEAL), paths)
    table = _gains(result)
    scenario = result.results[0].scenario
    capacity = table.index.get_level_values("capacity")
    table["linear_bound"] = capacity * baselines.marginal_value(scenario, steps=scenario.steps)
    ceiling = table["gain"].xs("clairvoyant", level="policy")
    table["upper_bound"] = np.minimum(table["linear_bound"], ceiling[capacity].to_numpy())
    if figure == "3a":
        table["equation_16"] = capacity * baselines.marginal_value(scenario, as_printed=True)
    job.save(
        f"figure-{figure}", table, plot_gains(table, f"Figure {figure}: {name}, ideal battery")
    )
    return table


def _figure_4(job: Reproduction, figure: str) -> pd.DataFrame:
    scenario = ws.load_scenario("pjm-blocks", episode_steps=1440, **IDEAL)
    blocks: Any = scenario.driver
    # The constant scenario's prices, in each of the day's four phases.
    fixed = {
        name: values * 4
        for name, values in vars(ws.load_scenario("pjm-constant").driver).items()
        if name.endswith(("_mean", "_std"))
    }
    metrics = _sweep(job, "4", scenario.replace(driver=replace(blocks, **fixed)), 16).metrics
    column, label = {
        "4a": ("discounted_real_time_cash", "real-time cash flow, both ways (USD, discounted)"),
        "4b": ("discounted_contracts", "contracts (MWh, discounted)"),
    }[figure]
    groups = metrics[column].loc[:, POLICIES].groupby(["capacity", "policy"])
    mean = groups.mean()
    half = groups.agg(half_width)
    table = pd.DataFrame(
        {column: mean, f"{column}_low": mean - half, f"{column}_high": mean + half}
    )
    title = f"Figure {figure}: periodic wind, fixed prices"
    job.save(f"figure-{figure}", table, plot_by_capacity(table, column, label, title))
    return table


def _figure_5(job: Reproduction, figure: str) -> pd.DataFrame:
    scenario = ws.load_scenario("pjm-blocks", capacity=30, episode_steps=100, **IDEAL)
    episode = scenario.sample(job.seed)
    frames = {}
    for name in POLICIES[:2]:
        frame = ws.rollout(scenario, baselines.make(name, scenario), episode).to_frame()
        frame["price_offered"] = frame["forward_price"].shift(-scenario.lead)
        frames[name] = frame.loc[20:40, ["wind", "price_offered", "contract", "due", "level"]]
    table = pd.concat(frames, names=["policy"])
    job.save("figure-5", table, plot_trace(table))
    return table


def _figure_6(job: Reproduction, figure: str) -> pd.DataFrame:
    if figure == "6a":
        cases = [{"charge_efficiency": 1 / up, "discharge_efficiency": down} for up, down in LOSSES]
        labels = [f"eta+ {up:g}, eta- {down:g}" for up, down in LOSSES]
    else:
        cases = [{"ramp": ramp} for ramp in RAMPS]
        labels = [f"ramp {ramp:g}" for ramp in RAMPS]
    scenario = ws.load_scenario("pjm-blocks", episode_steps=240, **IDEAL)
    table = _gains(_sweep(job, figure, scenario, 8, cases)).droplevel(list(cases[0]))
    table = table.assign(case=np.repeat(labels, len(table) // len(labels)))
    table = table.set_index("case", append=True).reorder_levels(["case", "capacity", "policy"])
    title = f"Figure {figure}: {'losses' if figure == '6a' else 'the ramp'} on pjm-blocks"
    job.save(f"figure-{figure}", table, plot_cases(table, title))
    return table


def _figure_7(job: Reproduction, figure: str) -> pd.DataFrame:
    """The paper's 12 periods with its own forecasts, and the second year's 6 with real ones."""
    tables = {}
    for forecasts, period, label in (
        ("paper", "all", "true future, blurred by 1% to 10%"),
        ("recorded", "test", "real wind forecast"),
    ):
        whole = ws.load_scenario(
            "pjm-2004", forecasts=forecasts, period=period, episode_steps=None, **IDEAL
        )
        record = whole.sample(job.seed)
        stretches = [record[t : t + 240] for t in range(0, len(record), 240)]
        scenario = whole.replace(episode_steps=240)
        tables[label] = _gains(_sweep(job, f"7-{forecasts}", scenario, stretches))
    table = pd.concat(tables, names=["case"])
    job.notes.append(
        "Figure 7's left panel has forecasts made of the true future, which flatter every policy."
    )
    job.save("figure-7", table, plot_gains(table, "Figure 7: pjm-2004, ideal battery"))
    return table


FIGURE_FUNCTIONS: dict[str, Callable[[Reproduction, str], pd.DataFrame]] = {
    "3": _figure_3,
    "4": _figure_4,
    "5": _figure_5,
    "6": _figure_6,
    "7": _figure_7,
}


def reproduce(job: Reproduction, figures: list[str]) -> dict[str, Any]:
    """Make the figures, and check the paper's claims against them.

    :param job: the run's settings and its folder
    :param figures: names from `FIGURES`; none for all
    :return: the rows of each figure's table, and those of the claims
    """
    tables = {}
    for figure in [choice("figure", name, FIGURES) for name in figures] or FIGURES:
        try:
            tables[figure] = FIGURE_FUNCTIONS[figure[0]](job, figure)
        except MissingDataError as error:
            job.notes.append(f"Figure {figure} is skipped. {error}")
    result: dict[str, Any] = {"figures": {name: json_rows(table) for name, table in tables.items()}}
    if not job.quick and len(verdicts := claims(tables)):  # short runs cannot settle a claim
        job.tables["The paper's claims"] = verdicts
        job.save("claims", verdicts)
        result["claims"] = json_rows(verdicts)
    return result
