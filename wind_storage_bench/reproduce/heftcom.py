"""The trading track of the forecasting competition HEFTCom 2024, and our policies' rank in it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import baselines
import wind_storage_env as ws
from wind_storage_bench.reports.plots.style import BLUE, GREY, ORANGE, styled
from wind_storage_bench.reproduce.reproduction import Reproduction
from wind_storage_env.sites.series.datasets import fetch
from wind_storage_env.support.checks import Array

RECORD = "heftcom-2024"
# The live results in pounds, by rank, from leaderboard.csv of github.com/rebase-energy/emflow at
# 56395314.
TEAMS = (
    *(88_882_214, 88_291_184, 88_183_788, 88_070_771, 87_832_072, 87_672_289),
    *(87_641_141, 87_527_813, 87_425_227, 87_307_807, 87_207_331, 87_201_655),
    *(85_710_229, 85_580_916, 85_551_557, 84_450_178, 84_411_986, 84_287_067),
    *(84_090_328, 84_028_274, 83_826_456, 83_710_586, 83_218_892, 82_258_659),
)
ORGANISERS_BENCHMARK = 82_234_089
PUBLISHED_WEIGHT = 7  # MWh that the third team bid for each pound of the spread that it forecast
CAPACITIES = (100, 400, 1600)  # MWh
LABELS = {
    "clairvoyant": "clairvoyant (sees the future)",
    "newsvendor": "newsvendor",
    "published_bids": "team 3's published re-run",
    "bid_forecast": "bidding team 3's forecast",
}
LIVE = "live"
REPLAYED = "after the fact"
CAVEAT = (
    "This is after the fact, and on another's forecast: the output forecast is that of the third "
    "team, GEB, from the re-run that it published. The newsvendor adds a spread that it "
    "learns from earlier data alone, but it was built with the competition's outcome known. The "
    "teams had to bid live, each day."
)


class _GivenBids(baselines.Policy):
    """Signs, for each step of one episode, a bid that was fixed beforehand."""

    name = "given-bids"
    handles = None

    def __init__(self, scenario: ws.Scenario, bids: Array) -> None:
        super().__init__(scenario)
        self._bids = bids

    def decide(self, view: ws.View) -> tuple[Array, Array]:
        contracts = self.no_contracts(view)
        if view.gate_open:
            first = len(self._bids) - view.steps_left + self.scenario.lead
            bids = self._bids[first : first + self.scenario.count]
            contracts[:, : len(bids)] = bids
        return contracts, self.idle_level(view)


def _published_bids(scenario: ws.Scenario) -> Array:
    """The third team's bid for each step, with zeros for the day before the first delivery."""
    output = np.load(fetch(RECORD, "power_pred.npy"))
    spread = np.load(fetch(RECORD, "pd_pred.npy"))
    bids = (output + PUBLISHED_WEIGHT * spread).clip(*scenario.contract_range)
    return np.concatenate([np.zeros(scenario.day_steps), bids])


def _revenue(scenario: ws.Scenario, policy: str) -> float:
    return ws.rollout(scenario, baselines.make(policy, scenario), seed=0).score


def _standings(revenue: dict[str, float]) -> pd.DataFrame:
    """The teams and our entries, with the best first."""
    rows = [(f"team {rank}", LIVE, pounds) for rank, pounds in enumerate(TEAMS, 1)]
    rows.append(("the organisers' benchmark", LIVE, ORGANISERS_BENCHMARK))
    rows += [(LABELS[name], REPLAYED, round(pounds)) for name, pounds in revenue.items()]
    table = pd.DataFrame(rows, columns=["entry", "played", "revenue"]).set_index("entry")
    return table.sort_values("revenue", ascending=False)


def _batteries(scenario: ws.Scenario, without: float, capacities: tuple[int, ...]) -> pd.DataFrame:
    """What `schedule` adds to `without`, the revenue of bidding the forecast with no battery."""
    table = pd.DataFrame(index=pd.Index(capacities, name="capacity"))
    table["power"] = table.index * scenario.ramp / scenario.step_hours
    sized = (scenario.replace(capacity=capacity) for capacity in capacities)
    table["gain"] = [_revenue(each, "schedule") - without for each in sized]
    table["gain_per_mwh"] = table["gain"] / table.index
    return table


@styled
def _plot_standings(standings: pd.DataFrame) -> Figure:
    """A dot plot, since the axis does not start at 0. Perfect foresight is far off the scale."""
    shown = standings.drop(LABELS["clairvoyant"])
    millions = shown["revenue"].to_numpy() / 1e6
    rows = np.arange(len(shown))
    figure = Figure(figsize=(7, 6))
    axes = figure.subplots()
    for simulated, colour, marker, label in (
        (LIVE, GREY, "o", "bid live"),
        (REPLAYED, ORANGE, "D", "after the fact, on team 3's output forecast"),
    ):
        chosen = (shown["played"] == simulated).to_numpy()
        axes.plot(millions[chosen], rows[chosen], marker, color=colour, label=label)
    axes.axvline(TEAMS[2] / 1e6, color=BLUE, linestyle=":", label="team 3's live result")
    axes.set_yticks(rows, shown.index, fontsize=9)
    axes.set_ylim(len(shown) - 0.3, -0.7)
    axes.grid(axis="y", color="#EEEEEE")
    foresight = standings["revenue"][LABELS["clairvoyant"]] / 1e6
    axes.set_xlabel(f"revenue, million GBP (perfect foresight: {foresight:.1f})")
    axes.set_title("HEFTCom 2024: 90 days of trading", loc="left")
    figure.legend(loc="outside lower center", ncols=3, columnspacing=1, handletextpad=0.3)
    return figure


def reproduce(job: Reproduction) -> dict[str, Any]:
    """Simulate the competition's 90 days, and then the same days with a battery.

    :param job: the run's settings and its folder
    :return: three revenues, the standings with the teams, and the batteries' gains
    """
    scenario = ws.load_scenario(RECORD)
    published = _GivenBids(scenario, _published_bids(scenario))
    revenue = {
        "published_bids": ws.rollout(scenario, published, seed=0).score,
        "clairvoyant": _revenue(scenario, "clairvoyant"),
        "newsvendor": _revenue(scenario, "newsvendor"),
    }
    forecast_alone = _revenue(scenario, "bid-forecast")
    standings = _standings({**revenue, "bid_forecast": forecast_alone})
    job.save("standings", standings, _plot_standings(standings))
    capacities = CAPACITIES[:1] if job.quick else CAPACITIES
    batteries = _batteries(scenario, forecast_alone, capacities)
    job.save("battery", batteries)

    pounds = "{:,.0f}".format
    ahead = sum(team > revenue["newsvendor"] for team in TEAMS)
    title = (
        f"HEFTCom 2024, in pounds. After the fact, and on team 3's output forecast, the newsvendor "
        f"is behind {ahead} of the {len(TEAMS)} teams."
    )
    job.tables[title] = standings.assign(revenue=standings["revenue"].map(pounds))
    headers = {"power": "power MW", "gain": "gain GBP", "gain_per_mwh": "gain per MWh"}
    title = "What a battery under schedule adds to bidding the forecast, in the 90 days"
    job.tables[title] = batteries.map(pounds).rename(columns=headers).rename_axis("capacity MWh")
    job.notes += [
        CAVEAT,
        "The competition had no battery. These charge from the plant, since no bid may buy, and "
        "their gains are before any cost or degradation.",
    ]
    return {
        "revenue": revenue,
        "standings": standings.reset_index().to_dict("records"),
        "battery": batteries.reset_index().to_dict("records"),
        "notes": job.notes,
    }
