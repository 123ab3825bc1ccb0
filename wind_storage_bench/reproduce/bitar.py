"""Figures for Bitar, Khargonekar and Poolla (2019): the marginal value of storage."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import baselines
import wind_storage_env as ws
from wind_storage_bench.reports.plots.style import BLUE, GREEN, GREY, MARKERS, ORANGE, styled
from wind_storage_bench.reproduce.reproduction import Reproduction
from wind_storage_bench.results.json_tables import json_rows
from wind_storage_env.support.checks import Array

SLOTS = 12  # in a contract interval
PRICE = 40.0
SHORTFALL = 80.0  # the penalty for each MWh too little
SURPLUS = 10.0  # and for each too much
LOSSY = {"retention": 0.95, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}
SMALL_CAPACITY = 1e-4  # the capacity of the finite difference


def _wind(intervals: int, autocorrelation: float, seed: int) -> Array:
    """Consecutive intervals of the `block` scenario's wind."""
    scenario = ws.load_scenario(
        "block", autocorrelation=autocorrelation, episode_steps=1 + SLOTS * intervals
    )
    return scenario.sample(seed).wind[1:].reshape(intervals, SLOTS)


def _slope(
    intervals: int, autocorrelation: float, seed: int, price: float, **store: float
) -> dict[str, float]:
    """The marginal value of storage by the wind's crossings, and by a finite difference.

    :param intervals: how many to draw
    :param autocorrelation: of the wind, from slot to slot
    :param seed: of the wind
    :param price: of the contract
    :param store: the battery's losses
    """
    market = _wind(intervals, autocorrelation, seed), price, SHORTFALL, SURPLUS
    found = baselines.crossing_value(*market, **store)
    with_it, without = (
        baselines.optimal_offer(*market, capacity=b, **store).profit for b in (SMALL_CAPACITY, 0)
    )
    low, high = found.interval
    return {
        "crossing_value": found.value,
        "low": low,
        "high": high,
        "finite_difference": (with_it - without) / SMALL_CAPACITY,
    }


def _offer(intervals: int, seed: int, capacity: float, rate: float) -> dict[str, float]:
    market = _wind(intervals, 0.0, seed), PRICE, SHORTFALL, SURPLUS
    return vars(baselines.optimal_offer(*market, capacity=capacity, rate=rate))


@styled
def _plot_crossings(job: Reproduction) -> None:
    wind = _wind(4, 0.6, job.seed).ravel()
    contract = baselines.quantile_contract(_wind(10_000, 0.6, job.seed), PRICE, SHORTFALL, SURPLUS)
    change = np.append(np.diff(np.sign(wind - contract)), 0)
    table = pd.DataFrame(
        {"wind": wind, "contract": contract, "downcrossing": change < 0, "upcrossing": change > 0}
    )
    figure = Figure(figsize=(7, 3.4))
    axes = figure.subplots()
    axes.plot(wind, ".-", color=BLUE, label="wind")
    axes.axhline(contract, color=GREY, linestyle="--", label="contract")
    for name, marker, colour in (("downcrossing", "v", ORANGE), ("upcrossing", "^", GREEN)):
        slots = np.flatnonzero(table[name])
        # The mark goes where the line between two slots meets the contract.
        position = slots + (contract - wind[slots]) / (wind[slots + 1] - wind[slots])
        axes.plot(position, np.full(len(slots), contract), marker, color=colour, label=name)
    axes.set(
        xlabel="slot",
        ylabel="wind (share of nameplate)",
        title="Each downcrossing lets a small store cycle once",
    )
    figure.legend(loc="outside lower center", ncols=4)
    job.save("crossings", table.rename_axis("slot"), figure)


@styled
def _plot_profit(job: Reproduction, table: pd.DataFrame) -> None:
    slope = baselines.independent_crossing_value(SLOTS, PRICE, SHORTFALL, SURPLUS)
    table["tangent"] = table["profit"].iloc[0] + slope * table.index.get_level_values("capacity")
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    for marker, colour, (rate, part) in zip(
        MARKERS, (GREEN, ORANGE, BLUE), table.groupby("rate"), strict=False
    ):
        label = f"rate {rate:g} a slot"
        axes.plot(
            part["profit"].droplevel("rate"),
            marker=marker,
            markersize=3.5,
            color=colour,
            label=label,
        )
    axes.set_ylim(*axes.get_ylim())
    axes.plot(part["tangent"].droplevel("rate"), "--", color=GREY, label="tangent (Corollary 5.6)")
    axes.set(
        xlabel="capacity (MWh, for 1 MWh a slot at nameplate)",
        ylabel="expected profit (USD an interval)",
    )
    axes.set_title("Optimal profit is concave in the capacity")
    axes.legend()
    job.save("profit-by-capacity", table, figure)


@styled
def _plot_marginal_values(job: Reproduction, name: str, table: pd.DataFrame, label: str) -> None:
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    for colour, style, (store, part) in zip(
        (BLUE, ORANGE), ("-", "-."), table.groupby("store"), strict=True
    ):
        part = part.droplevel("store")
        axes.plot(part["crossing_value"], style, color=colour, label=f"crossings, {store} store")
        axes.fill_between(
            part.index, part["low"], part["high"], color=colour, alpha=0.2, linewidth=0
        )
        axes.plot(
            part["finite_difference"],
            "o",
            color=colour,
            fillstyle="none",
            label=f"finite difference, {store}",
        )
    if "closed_form" in table:
        axes.plot(table.loc["ideal", "closed_form"], "x", color="black", label="Corollary 5.6")
    axes.set(xlabel=label, ylabel="marginal value (USD an interval per MWh)", ylim=(0, None))
    axes.legend()
    job.save(name, table, figure)


def reproduce(job: Reproduction) -> dict[str, Any]:
    """Make the four figures.

    :param job: the run's settings and its folder
    :return: the rows of each table, by what it varies
    """
    intervals = 400 if job.quick else 40_000
    points = 3 if job.quick else 11
    stores: dict[str, Any] = {"ideal": {}, "lossy": LOSSY}
    ratios = np.linspace(0.12, 0.98, points).round(3)
    correlations = np.linspace(0, 0.99, points).round(3)
    # The paper's gamma is (price + surplus penalty) / (shortfall penalty + surplus penalty).
    prices = dict(zip(ratios, ratios * (SHORTFALL + SURPLUS) - SURPLUS, strict=True))
    capacities = (1.5 * np.linspace(0, 1, points) ** 2).round(3)
    studies: dict[tuple[str, str], dict[Any, Any]] = {
        ("rate", "capacity"): {
            (rate, b): partial(_offer, intervals, job.seed, b, rate)
            for rate in (0.1, 0.25, 1.0)
            for b in capacities
        },
        ("store", "price_ratio"): {
            (name, ratio): partial(_slope, intervals, 0.0, job.seed, prices[ratio], **store)
            for name, store in stores.items()
            for ratio in ratios
        },
        ("store", "autocorrelation"): {
            (name, rho): partial(_slope, intervals, rho, job.seed, PRICE, **store)
            for name, store in stores.items()
            for rho in correlations
        },
    }
    tables = {}
    for names, tasks in studies.items():
        found = job.run(names[1], {f"{a} {b}": task for (a, b), task in tasks.items()})
        tables[names[1]] = pd.DataFrame(
            list(found.values()), pd.MultiIndex.from_tuples(tasks, names=names)
        )
    closed = [
        baselines.independent_crossing_value(SLOTS, price, SHORTFALL, SURPLUS)
        for price in prices.values()
    ]
    tables["price_ratio"].loc["ideal", "closed_form"] = closed

    _plot_crossings(job)
    _plot_profit(job, tables["capacity"])
    _plot_marginal_values(job, "value-by-price-ratio", tables["price_ratio"], "price ratio, gamma")
    _plot_marginal_values(
        job,
        "value-by-autocorrelation",
        tables["autocorrelation"],
        "autocorrelation from slot to slot",
    )
    job.tables["Marginal value (USD an interval per MWh)"] = tables["autocorrelation"].map(
        "{:.1f}".format
    )
    return {name: json_rows(table) for name, table in tables.items()}
