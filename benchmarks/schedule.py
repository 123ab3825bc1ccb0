"""A year of `schedule` and of `stochastic-mpc` on dk2-2024, beside their peers.

    python benchmarks/schedule.py [--release PATH]

PyPSA is compared if it is installed, and PATH is a checkout of version 1.0.0. With it,
`stochastic-mpc` also plays the two-price year of dk1-2021, unless that record cannot be had.
"""

import argparse
import importlib.util
import logging
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from peers import compare  # isort: skip

import highspy
import numpy as np
import pandas as pd
import scipy.sparse as sp

import baselines
import wind_storage_env as ws

HORIZON = 48  # the hours of a day's plan
PYPSA_DAYS = 5  # its time is the same for each day, and a year would take minutes
QUARTER_HOURS = {"step_hours": 0.25, "lead": 56, "count": 96, "gate": 40, "clearing": 12}

# Both versions read this site, since the release has no dk2-2024 of its own.
SITE = """\
format = 1
capacity = 100
power = 50
charge_efficiency = 0.95
discharge_efficiency = 0.95
lead = 14
count = 24
gate = 10
min_contract = -50
max_contract = 150
timing = "real"
clearing = 3

[driver]
kind = "record"
timezone = "+01:00"
train_until = "2024-01-01"
rule = "one-price"
wind = { file = "dk2.csv", column = "wind", unit = "MW" }
wind_forecast = { file = "dk2.csv", column = "wind_forecast", unit = "MW" }
forward_price = { file = "dk2.csv", column = "spot_price" }
real_time_price = { file = "dk2.csv", column = "imbalance_price" }
"""
BACKTEST = """\
import sys, time
import baselines, wind_storage_env as ws
scenario = ws.load_scenario(sys.argv[1], period=sys.argv[2])
year = scenario.sample(0)
ws.rollout(scenario, baselines.make("stochastic-mpc", scenario), year[:48])  # compile
start = time.process_time()
run = ws.rollout(scenario, baselines.make("stochastic-mpc", scenario), year)
seconds = time.process_time() - start
bare = scenario.without_battery()
print(seconds, run.score - ws.rollout(bare, baselines.make("bid-forecast", bare), year).score)
"""


def backtest(scenario: ws.Scenario) -> Callable[[], object]:
    year = scenario.sample(0)
    return lambda: ws.rollout(scenario, baselines.make("schedule", scenario), year)


def bare_loop(scenario: ws.Scenario, prices: np.ndarray) -> Callable[[], object]:
    """A day's LP in charge, discharge and level for each day. Only its costs and start change."""
    eye = sp.eye_array(HORIZON)
    change = eye - sp.eye_array(HORIZON, k=-1)
    losses = [-scenario.charge_efficiency * eye, eye / scenario.discharge_efficiency]
    matrix = sp.hstack([*losses, change], format="csc")
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_lower_ = np.zeros(3 * HORIZON)
    lp.col_upper_ = np.repeat([scenario.power, scenario.power, scenario.capacity], HORIZON)
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data

    def solve() -> None:
        highs = highspy.Highs()
        highs.silent()
        start = np.zeros(HORIZON)
        for day in prices.reshape(-1, 24):
            price = np.resize(day, HORIZON)
            lp.col_cost_ = np.concatenate([price, -price, np.zeros(HORIZON)])
            lp.row_lower_ = lp.row_upper_ = start
            highs.passModel(lp)
            highs.run()
            start[0] = highs.getSolution().col_value[2 * HORIZON + 23]

    return solve


def rolling_horizon(scenario: ws.Scenario, prices: np.ndarray) -> Callable[[], object]:
    """PyPSA on the same battery, for `PYPSA_DAYS` days."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)

    def solve() -> None:
        network = pypsa.Network()
        network.set_snapshots(range(24 * PYPSA_DAYS))
        network.add("Bus", "site")
        price = prices[: 24 * PYPSA_DAYS]
        network.add("Generator", "market", bus="site", p_nom=1e3, p_min_pu=-1, marginal_cost=price)
        network.add(
            "StorageUnit",
            "battery",
            bus="site",
            p_nom=scenario.power,
            max_hours=scenario.capacity / scenario.power,
            efficiency_store=scenario.charge_efficiency,
            efficiency_dispatch=scenario.discharge_efficiency,
        )
        network.optimize.optimize_with_rolling_horizon(
            horizon=HORIZON, overlap=24, solver_options={"output_flag": False}
        )

    return solve


def schedule() -> None:
    scenario = ws.load_scenario("dk2-2024")
    prices = scenario.sample(0).price_forecast
    ours = backtest(scenario)
    compare("a year of schedule, beside its LPs in HiGHS", ours, bare_loop(scenario, prices), 0.5)
    if importlib.util.find_spec("pypsa"):
        peer = rolling_horizon(scenario, prices)
        name = f"a day of it, beside PyPSA (timed on {PYPSA_DAYS} days)"
        compare(name, ours, peer, 100, (len(prices) // 24, PYPSA_DAYS), rounds=1)
    else:
        print("PyPSA is not installed, and is left out.")
    with_reserve = backtest(scenario.replace(ancillary_limit=20))
    compare("a year of it with 20 MW of reserve, beside none", with_reserve, ours, 1 / 8)
    quarters = scenario.replace(**QUARTER_HOURS, min_contract=-12.5, max_contract=37.5)
    compare("a year of quarter-hours, beside the hourly one", backtest(quarters), ours, 1 / 6)


def write_site(folder: Path) -> Path:
    scenario = ws.load_scenario("dk2-2024", period="all", forecasts="recorded")
    years = scenario.sample(0)
    series = {
        "wind": years.wind,
        "wind_forecast": years.wind_forecast,
        "spot_price": years.forward_price,
        "imbalance_price": years.buy_price,
    }
    times = pd.DatetimeIndex(years.step_starts(1), tz="UTC", name="time")
    pd.DataFrame(series, times).to_csv(folder / "dk2.csv")
    (folder / "dk2.toml").write_text(SITE)
    return folder / "dk2.toml"


def beside_release(release: Path, title: str, scenario: str, period: str) -> None:
    """Time a year of `stochastic-mpc` in this checkout and in `release`."""

    def timed(checkout: Path) -> list[float]:
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve())}
        command = [sys.executable, "-c", BACKTEST, scenario, period]
        output = subprocess.check_output(command, cwd=checkout, env=environment)
        return [float(word) for word in output.split()]

    ours, our_gain = timed(Path(__file__).parent.parent)
    theirs, their_gain = timed(release)
    # The same decisions give the same gain, but for the solver's tolerance.
    earns_as_much = our_gain >= their_gain - 1e-6 * abs(their_gain)
    verdict = "" if theirs >= 3 * ours and earns_as_much else "  MISSED"
    print(
        f"{title} of stochastic-mpc, beside the release: {ours:.1f} s and {theirs:.1f} s, "
        f"{theirs / ours:.1f} x (target 3); gains {our_gain:,.0f} and {their_gain:,.0f}{verdict}"
    )


def stochastic_mpc(release: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        beside_release(release, "a one-price year", str(write_site(Path(folder))), "test")
    try:
        ws.load_scenario("dk1-2021").sample(0)
    except (OSError, ValueError) as error:
        print(f"dk1-2021 is left out: {error}")
    else:
        beside_release(release, "dk1-2021's two-price year", "dk1-2021", "all")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a checkout to compare stochastic-mpc with")
    arguments = parser.parse_args()
    schedule()
    if arguments.release:
        stochastic_mpc(arguments.release)
