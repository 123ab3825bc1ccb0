"""Figures 3 to 7 of Chowdhury et al. (2016), and a check of the paper's claims against them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

import baselines
import wind_storage_env as ws
from baselines.statistics import half_width
from wind_storage_bench.reports.plots.style import COLOURS, GREY, MARKERS, styled
from wind_storage_bench.reproduce.reproduction import Reproduction
from wind_storage_bench.results.json_tables import json_rows
from wind_storage_bench.results.sweep import Sweep
from wind_storage_bench.studies.benchmark import sweep
from wind_storage_env.sites.series.datasets import MissingDataError
from wind_storage_env.support.checks import choice

Verdict = tuple[str, bool]  # what was measured, and whether the claim holds
SMALL = "small-battery"
MPC = "stochastic-mpc"
TOLERANCE = 0.05  # gains within this share of each other count as the same

GAIN = "gain over no battery (USD, discounted)"
STYLES = ("-", "--", "-.", ":")

FIGURES = ("3a", "3b", "3c", "4a", "4b", "5", "6a", "6b", "7")
CAPACITIES = (0, 5, 10, 15, 20, 25, 50, 100, 200, 300, 500)
POLICIES = ["small-battery", "stochastic-mpc", "clairvoyant"]
LOSSES = ((1, 1), (1.1, 0.9), (1.2, 0.8), (1.5, 0.5))  # the paper's (eta+, eta-)
RAMPS = (0.1, 0.4, 0.7, 1.0)
IDEAL: dict[str, Any] = {"charge_efficiency": 1, "discharge_efficiency": 1, "ramp": 1}


def _column(table: pd.DataFrame, policy: str, column: str = "gain") -> pd.Series:
    return table[column].xs(policy, level="policy")


def _shares(shares: pd.Series, *capacities: int) -> str:
    return ", ".join(f"{shares[capacity]:.0%} at {capacity} MWh" for capacity in capacities)


def _is_linear(table: pd.DataFrame) -> Verdict:
    """The paper's equation (16) is `baselines.marginal_value` with `as_printed`."""
    shares = _column(table, SMALL) / _column(table, SMALL, "equation_16")
    most = _column(table, SMALL, "gain_high") / _column(table, SMALL, "equation_16")
    text = f"its gain is {_shares(shares, 5, 25, 100)} of (16), ±{most[5] - shares[5]:.0%} at 5"
    return text, most[5] > 1 - TOLERANCE > most[25] > most[100]


def _overtakes(table: pd.DataFrame) -> Verdict:
    def ahead_from(column: str) -> float:
        ahead = _column(table, SMALL, column).drop(0) > 0
        stays_ahead = ahead[::-1].cummin()[::-1]  # at this capacity and at every larger one
        return float(min(ahead.index[stays_ahead], default=np.inf))

    mean = ahead_from("mpc_lead")
    sure = ahead_from("mpc_lead_low")
    return f"MPC is ahead from {mean:g} MWh on, and beyond chance from {sure:g}", 5 <= mean <= 20


def _alike(table: pd.DataFrame) -> Verdict:
    shares = _column(table, SMALL) / _column(table, MPC)
    holds = (abs(shares[[5, 10, 15]] - 1) <= TOLERANCE).all()
    return f"small-battery has {_shares(shares, 5, 10, 15)} of MPC's gain", holds


def _worse(table: pd.DataFrame) -> Verdict:
    shares = _column(table, SMALL) / _column(table, MPC)
    holds = (shares.loc[100:] < 1 - 2 * TOLERANCE).all()
    return f"it has {_shares(shares, 100, 200, 500)} of MPC's gain", holds


def _nears(table: pd.DataFrame) -> Verdict:
    shares = _column(table, MPC) / _column(table, "clairvoyant")
    score = _column(table, MPC, "score")[500] / _column(table, "clairvoyant", "score")[500]
    text = f"MPC has {_shares(shares, 100, 500)} of its gain, and {score:.0%} of its score"
    return text, shares[500] > 1 - 2 * TOLERANCE


def _ramp(table: pd.DataFrame) -> Verdict:
    shares = _column(table.loc["ramp 0.7"], MPC) / _column(table.loc["ramp 1"], MPC)
    holds = (shares.loc[200:] > 0.99).all()
    return f"at ramp 0.7 MPC keeps {_shares(shares, 20, 200, 500)} of its gain", holds


def _losses(table: pd.DataFrame) -> Verdict:
    gains = _column(table, MPC).xs(500, level="capacity")
    shares = ", ".join(f"{share:.0%}" for share in gains.iloc[1:] / gains.iloc[0])
    return f"at 500 MWh MPC keeps {shares} of its gain as losses grow", (np.diff(gains) < 0).all()


def _not_monotone(table: pd.DataFrame) -> Verdict:
    gains = _column(table.loc[table.index[0][0]], SMALL)
    text = f"its gain peaks at {gains.idxmax():g} MWh ({gains.max():,.0f}), "
    text += f"and is {gains.iloc[-1]:,.0f} at 500"
    return text, (np.diff(gains) < 0).any()


CLAIMS: list[tuple[str, str, Callable[[pd.DataFrame], Verdict]]] = [
    ("The small-battery gain follows (16), and falls away from about 25 MWh", "3a", _is_linear),
    ("MPC overtakes it near 10 MWh", "3a", _overtakes),
    ("The two are alike below 20 MWh", "3b", _alike),
    ("It is clearly worse beyond 100 MWh", "3b", _worse),
    ("MPC nears the clairvoyant at large capacity", "3b", _nears),
    ("A ramp above 0.7 costs nothing at large capacity", "6b", _ramp),
    ("Losses flatten the gains", "6a", _losses),
    ("On recorded data the small-battery gain is not monotone", "7", _not_monotone),
]


def claims(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Check each claim whose figure was made.

    :param tables: by the names of their figures
    :return: a row for each claim, with what was measured and whether it holds
    """
    rows = []
    for claim, figure, check in CLAIMS:
        if figure in tables:
            measured, holds = check(tables[figure])
            rows.append((claim, figure, measured, "yes" if holds else "no"))
    return pd.DataFrame(rows, columns=["claim", "figure", "measured", "holds"]).set_index("claim")


def _draw_curve(axes: Axes, table: pd.DataFrame, column: str, **style: Any) -> None:
    axes.plot(table.index, table[column], markersize=3.5, **style)
    low = table[f"{column}_low"]
    high = table[f"{column}_high"]
    axes.fill_between(table.index, low, high, color=style["color"], alpha=0.15, linewidth=0)
    axes.set_xlabel("capacity (MWh)")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_policies(axes: Axes, table: pd.DataFrame, column: str) -> None:
    for marker, (policy, part) in zip(MARKERS, table.groupby("policy", sort=False), strict=False):
        _draw_curve(
            axes,
            part.droplevel("policy"),
            column,
            color=COLOURS[policy],
            marker=marker,
            label=policy,
        )


@styled
def plot_by_capacity(table: pd.DataFrame, column: str, label: str, title: str) -> Figure:
    """One quantity against the capacity, for each policy.

    :param table: indexed by capacity and policy
    :param column: the quantity, whose interval is in `_low` and `_high`
    :param label: its name and unit
    :param title: the figure's
    :return: the figure
    """
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    _draw_policies(axes, table, column)
    axes.set(ylabel=label, title=title)
    axes.legend()
    return figure


@styled
def plot_gains(table: pd.DataFrame, title: str) -> Figure:
    """Two cases side by side, or else one with its bounds, and its smallest capacities enlarged.

    :param table: indexed by any case, the capacity and the policy
    :param title: the figure's
    :return: the figure
    """
    figure = Figure(figsize=(9, 3.8))
    figure.suptitle(title)
    left, right = panels = figure.subplots(1, 2)
    if "case" in table.index.names:
        for axes, (case, part) in zip(panels, table.groupby("case", sort=False), strict=True):
            _draw_policies(axes, part.droplevel("case"), "gain")
            axes.set_title(case, fontsize=10)
    else:
        small = table[table.index.get_level_values("capacity") <= 50]
        for axes, part in ((left, table), (right, small.drop("clairvoyant", level="policy"))):
            _draw_policies(axes, part, "gain")
            bounds = part.xs("small-battery", level="policy")
            axes.plot(bounds["upper_bound"], "--", color=GREY, label="upper bound")
        right.set_title("up to 50 MWh", fontsize=10)
    left.set_ylabel(GAIN)
    left.legend()
    return figure


@styled
def plot_cases(table: pd.DataFrame, title: str) -> Figure:
    """A panel for each policy, with its gain in each case.

    :param table: indexed by case, capacity and policy
    :param title: the figure's
    :return: the figure
    """
    figure = Figure(figsize=(10, 3.8))
    figure.suptitle(title)
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (policy, part) in zip(panels, table.groupby("policy", sort=False), strict=True):
        for style, (case, line) in zip(STYLES, part.groupby("case", sort=False), strict=True):
            _draw_curve(
                axes,
                line.droplevel(["case", "policy"]),
                "gain",
                color=COLOURS[policy],
                linestyle=style,
                label=case,
            )
        axes.set_title(policy, fontsize=10)
    panels[0].set_ylabel(GAIN)
    panels[0].legend()
    return figure


@styled
def plot_trace(table: pd.DataFrame) -> Figure:
    """Figure 5: the decisions of two policies, step by step.

    :param table: indexed by policy and step
    :return: the figure
    """
    figure = Figure(figsize=(7, 7))
    figure.suptitle("Figure 5: 21 steps of pjm-blocks with 30 MWh")
    price, contract, due, level = figure.subplots(4, sharex=True)
    common = table.loc["small-battery"]
    price.plot(common["price_offered"], color=GREY, marker=".")
    due.plot(common["wind"], ":", color="black", label="wind")
    for marker, (policy, part) in zip(MARKERS, table.groupby("policy", sort=False), strict=False):
        for axes, column in ((contract, "contract"), (due, "due"), (level, "level")):
            line = part[column].droplevel("policy")
            axes.plot(line, color=COLOURS[policy], marker=marker, markersize=3.5, label=policy)
    price.set_ylabel("price on offer\n(USD/MWh)")
    contract.set_ylabel("contract signed\n(MWh)")
    due.set_ylabel("wind and contract\ndue (MWh)")
    level.set(ylabel="level (MWh)", xlabel="step (6 hours)", xticks=common.index[::4])
    figure.legend(*due.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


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
