"""A made-up site across the spring change of the clocks, audited from its own files."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import agents
import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.measuring.time_series import local_zone
from wind_storage_bench.reports.pages.report import report
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.reports.text import overview as overview_text
from wind_storage_bench.reports.text.overview import opening_lines
from wind_storage_bench.selection.policy_loading import default_entries
from wind_storage_env.sites.series.datasets import DATA_SETS

pytestmark = pytest.mark.usefixtures("no_report")
REFERENCE = "(no battery)"
PARTS = ["gain_day_ahead", "gain_imbalance", "gain_ancillary", "gain_other"]
QUICK = {"reference": "bid-forecast", "ceiling": False}
STORED = Path(__file__).parents[2] / "release" / "stored" / "studies"
SITE = """
format = 1
name = "Breezy Point"
capacity = 20
power = 10
charge_efficiency = 0.9
timing = "real"
gate = 10
clearing = 3
lead = 14
count = 24
min_contract = -10
max_contract = 50
[driver]
kind = "record"
timezone = "Europe/Berlin"
train_until = "2024-03-20"
rule = "one-price"
nameplate = 40
"""
TABLE = '[driver.{0}]\nfile = "data.csv"\ncolumn = "{0}"\n'


def write_site(folder, missing=slice(0)):
    """Forty days from 2024-03-05, of which the last 25 are scored."""
    rng = np.random.default_rng(0)
    hours = np.arange(40 * 24)
    forecast = 20 + 15 * np.sin(hours / 9)
    forward = 60 + 20 * np.sin(hours * np.pi / 12) + rng.normal(0, 3, len(hours))
    data = pd.DataFrame(
        {
            "wind": forecast + rng.uniform(-4, 4, len(hours)),
            "wind_forecast": forecast,
            "forward_price": forward,
            "real_time_price": forward + rng.normal(-6, 8, len(hours)),  # so overselling pays
            "ancillary_up_price": rng.uniform(5, 25, len(hours)),
        },
        pd.date_range("2024-03-04 23:00", periods=len(hours), freq="h", tz="UTC", name="time"),
    ).round(2)
    data.iloc[missing, 0] = np.nan
    data.to_csv(folder / "data.csv")
    tables = [TABLE.format(role) + 'unit = "MW"\n' * ("wind" in role) for role in data]
    (folder / "site.toml").write_text(SITE + "".join(tables))
    return SimpleNamespace(path=folder / "site.toml", data=data)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    """With no wind on record from 2024-03-28 to 2024-03-31."""
    return write_site(tmp_path_factory.mktemp("gappy"), slice(23 * 24, 27 * 24))


@pytest.fixture(scope="module")
def charged(site):
    scenario = ws.load_scenario(site.path, imbalance_fee=2, price_impact=0.1, cycle_cost=3)
    return bench.benchmark(scenario, ["bid-forecast", "schedule"], **QUICK)


def test_steps_csv_has_the_files_values_and_adds_up_to_the_summary(site, tmp_path):
    scenario = ws.load_scenario(site.path, rule="two-price", cycle_cost=3)
    result = bench.benchmark(scenario, ["bid-forecast", "schedule"], **QUICK, out=tmp_path)
    steps = pd.read_csv(tmp_path / "steps.csv", parse_dates=["time_utc"])
    assert steps["policy"].value_counts().to_dict() == dict.fromkeys(
        ["bid-forecast", "schedule", REFERENCE], 25 * 24
    )
    on_file = site.data.loc[steps["time_utc"]]
    np.testing.assert_allclose(steps["output"], on_file["wind"])
    np.testing.assert_allclose(steps["forecast"], on_file["wind_forecast"])
    prices = on_file[["forward_price", "real_time_price"]]
    np.testing.assert_allclose(steps["buy_price"], prices.max(axis=1))

    imbalance = steps.eval("output - spilled - charge - contract")
    settled = imbalance * steps["sell_price"].where(imbalance > 0, steps["buy_price"])
    wear = 3 * (-steps["charge"]).clip(lower=0)
    profit = steps["contract"] * steps["forward_price"] + settled - wear
    np.testing.assert_allclose(steps[["imbalance", "profit"]].T, [imbalance, profit], atol=1e-8)
    summed = ["profit", "gain", *PARTS]
    sums = steps.groupby("policy")[summed].sum().loc[result.policies]
    np.testing.assert_allclose(sums, result.summary[summed], atol=1e-6)
    by_month = steps.groupby(["policy", steps["market_day"].str[:7]])[summed].sum()
    np.testing.assert_allclose(
        by_month.loc[result.monthly.index], result.monthly[summed], atol=1e-6
    )


def test_the_local_clock_moves_to_summer_time_and_the_markets_days_do_not(charged):
    steps = charged.steps.loc["schedule"].set_index("time_utc")
    night = steps.loc["2024-03-31 00:00":"2024-03-31 01:00", "time_local"]
    assert list(map(str, night)) == ["2024-03-31 01:00:00+01:00", "2024-03-31 03:00:00+02:00"]
    assert set(steps["market_day"].value_counts()) == {24}


@pytest.mark.parametrize("name", DATA_SETS)
def test_a_built_in_record_knows_its_summer_time(name):
    zone = local_zone(ws.load_scenario(name), 0)
    assert pd.Timestamp("2021-07-01", tz=zone).dst() == pd.Timedelta(hours=1)


def test_the_gains_parts_are_as_defined(charged, site):
    def parts(name, scenario):
        frame = ws.rollout(scenario, baselines.make(name, scenario)).to_frame()
        real_time = site.data["real_time_price"][frame["time"]].to_numpy()
        export = frame["wind"] - frame["drawn"]
        gap = export - frame["due"]
        bet = gap * (real_time - frame["forward_price"]) - 2 * gap.abs() - 0.1 * gap**2
        wear = 3 * frame["drawn"].clip(upper=0)
        share = gap.abs().sum() / frame["wind"].sum()
        return np.array([(export * frame["forward_price"]).sum(), bet.sum(), 0, wear.sum()]), share

    own, share = parts("schedule", charged.scenario)
    reference, _ = parts("bid-forecast", charged.scenario.without_battery())
    row = charged.summary.loc["schedule"]
    np.testing.assert_allclose(row[PARTS], own - reference)
    assert row[PARTS].sum() == pytest.approx(row["gain"])
    assert row["imbalance_share"] == pytest.approx(share)


def test_the_parts_of_a_discounted_gain_add_up_to_the_undiscounted_one(short):
    result = bench.benchmark(short.replace(cycle_cost=3), ["mpc", "random"], episodes=3)
    profits = result.metrics.groupby("policy")["profit"].mean()
    expected = profits[result.policies] - profits[REFERENCE]
    np.testing.assert_allclose(result.summary[PARTS].sum(axis=1), expected)
    assert result.steps is None and "worst_day" not in result.summary


def test_the_worst_days_are_against_the_reference(charged):
    profits = charged.steps["profit"].unstack("policy")
    days = np.sort((profits["schedule"] - profits[REFERENCE]).to_numpy().reshape(25, 24).sum(1))
    row = charged.summary.loc["schedule"]
    assert row["worst_day"] == pytest.approx(days[0])
    assert row["worst_days_mean"] == pytest.approx(days[:2].mean())  # 5% of 25, rounded up


def test_training_seeds_have_their_own_steps_and_bad_days(site):
    def selling(contract):
        action = ws.load_scenario(site.path).to_action(contract, 0)
        return lambda _: action

    seeds = [selling(0), selling(40)]
    result = bench.benchmark(site.path, {"both": seeds, "a": seeds[0], "b": seeds[1]}, **QUICK)
    worst = result.summary["worst_day"]
    assert worst["both"] == pytest.approx(worst[["a", "b"]].mean())
    pd.testing.assert_frame_equal(result.steps.loc["both[1]"], result.steps.loc["b"])


def test_skipped_days_keep_every_step_at_its_true_time(gappy):
    result = bench.benchmark(ws.load_scenario(gappy.path, gaps="skip"), "schedule", **QUICK)
    steps = result.steps.loc["schedule"]
    np.testing.assert_allclose(steps["output"], gappy.data["wind"][steps["time_utc"]])
    in_april = steps["market_day"] >= "2024-04"
    april = result.monthly.loc[("schedule", "2024-04"), "profit"]
    assert in_april.sum() == 13 * 24 and april == pytest.approx(steps["profit"][in_april].sum())
    assert set(np.diff(result.tables["dispatch"].loc["schedule"]["time"])) == {3600}
    period = opening_lines(result)["Period"]
    assert period.startswith("2024-03-20 to 2024-04-13: 21 days (4 more are skipped")


def test_the_answer_leads_with_the_best_policy_that_does_not_speculate(site):
    result = bench.benchmark(site.path, ["newsvendor", "schedule", "clairvoyant"])
    assert result.summary["gain"]["newsvendor"] > result.summary["gain"]["schedule"]
    assert result.speculators == result.to_dict()["speculators"] == ["newsvendor", REFERENCE]
    answer = benchmark_text.answer(result)
    assert answer.startswith("schedule gains") and "newsvendor is speculating" in answer
    # Bidding the forecast was not listed, and is measured all the same.
    plain = bench.benchmark(site.path, ["schedule"], **QUICK)
    assert f"schedule gains {plain.summary['gain'].item():,.0f}." in answer
    assert set(result.metrics.index.unique("policy")) == {
        *result.policies,
        REFERENCE,
        "(clairvoyant)",
    }
    assert not plain.speculators and "speculating" not in benchmark_text.answer(plain)


def test_a_lone_speculator_is_named_and_a_near_perfect_forecast_makes_none(site):
    alone = bench.benchmark(site.path, ["newsvendor"], **QUICK)
    assert benchmark_text.answer(alone).startswith("newsvendor gains")
    assert "use the policy schedule" in benchmark_text.answer(alone)
    scenario = ws.load_scenario(site.path)
    episode = scenario.sample(0)
    calm = np.where(np.arange(len(episode)) < 24, 0, episode.wind)  # nothing is sold for day one
    exact = ws.Episode(calm, *episode.table[1:], wind_forecast=calm)
    bidder = baselines.make("bid-forecast", scenario)

    def slightly_over(observation):
        return np.append(bidder.predict(observation)[0][:-1] + 0.01, -1)

    result = bench.benchmark(scenario, slightly_over, episodes=exact, **QUICK)
    assert (
        result.summary["imbalance_energy"].item() > 10 * result.forecast_bidding["imbalance_energy"]
    )
    assert not result.speculators


def test_a_building_is_a_load_whose_trades_at_known_prices_are_no_bet():
    scenario = ws.load_scenario("building", episode_steps=24, timing="known-prices")
    result = bench.benchmark(scenario, "random", episodes=1, **QUICK)
    assert result.summary["imbalance_share"].item() > 2 and not result.speculators
    plant = opening_lines(result)["Plant"]
    assert "of load" in plant and "Wind" not in plant


def test_capacity_is_paid_in_the_month_that_it_is_held(site):
    scenario = ws.load_scenario(site.path, ancillary_limit=2, initial_level="full")
    episode = scenario.sample(0)
    action = scenario.to_action(20, 20, up=2)
    result = bench.benchmark(scenario, {"holds": lambda _: action}, episodes=episode, **QUICK)
    steps = result.steps
    assert set(steps.loc["holds"]["up_sold"][24:]) == {2}
    assert not steps.loc[REFERENCE]["up_sold"].any()
    np.testing.assert_array_equal(
        steps.loc[REFERENCE]["ancillary_up_price"], episode.ancillary_up_price
    )
    march, april = np.split(2 * episode.ancillary_up_price[24:], [11 * 24])
    np.testing.assert_allclose(
        result.monthly.loc["holds"]["gain_ancillary"], [sum(march), sum(april)]
    )
    page = report(result)["report.html"]
    assert page.count("activation is left out") == page.count("a large offer would move") == 1
    assert "<th>reserve capacity</th>" in page[page.index("Month by month") :]


@pytest.mark.parametrize(
    "line",
    [
        "benchmark --policies bid-forecast",
        "benchmark --policies bid-forecast --sweep capacity=5,9",
        "size --energy-cost 1 --power-cost 1 --running-cost 0 --jobs 1 --policy bid-forecast "
        "--capacities 5 --powers 5",
    ],
)
def test_a_serious_finding_stands_once_beside_the_answer(cli, gappy, line, tmp_path):
    line = f"{line} --set gaps=hold"
    status, out, err = cli(line, "--scenario", gappy.path, "--out", tmp_path)
    assert status == 0 and out.splitlines()[-1].startswith("Warning: Filled 96 steps")
    assert (out + err).count("Filled 96 steps") == 1
    stored = json.loads((tmp_path / "result.json").read_text())
    assert [text[:15] for text in stored["warnings"]] == ["Filled 96 steps"]
    assert json.loads(cli(line, "--scenario", gappy.path, "--out", tmp_path, "--json")[1]) == stored


def test_the_page_opens_with_what_was_played_and_labels_no_unnamed_money(gappy, cli):
    scenario = ws.load_scenario(gappy.path, gaps="hold", imbalance_fee=2)
    page = report(bench.benchmark(scenario, "schedule", **QUICK))["report.html"]
    opening = page[: page.index("<h2>")]
    facts = (
        "Filled 96",
        "2024-03-20 to 2024-04-13",
        "40 MW",
        "20 MWh, 10 MW",
        "One price",
        "fee of 2",
    )
    assert [fact for fact in facts if fact not in opening] == []
    assert page.count("Filled 96") == 1 and overview_text.LINES["schedule"] in page
    printed = cli("benchmark --policies schedule --set gaps=hold --scenario", gappy.path)[1]
    assert "currency" not in printed + page[: page.index("<details>")]


def test_a_run_reports_each_learned_forecasts_error_beside_the_plain_one(site):
    scenario = ws.load_scenario(site.path, forecasts="learned")
    result = bench.benchmark(scenario, "schedule", **QUICK)
    steps = result.steps.loc["schedule"]
    error = (steps["price_forecast"] - steps["forward_price"]).abs().mean()
    (note,) = [note for note in result.notes if "of the day-ahead price" in note]
    assert f"{error:.4g}" in note and "naive" in note


def test_every_policy_has_a_line_that_says_what_it_does():
    assert set(overview_text.LINES) == {
        *baselines.policy_names(),
        *agents.ALGORITHMS,
        *agents.STOCK,
    }


def test_a_site_plays_an_analysts_policies_and_a_generator_all_the_quick_ones(site):
    # Under this name and timeline, it has the spaces of agents that were trained elsewhere.
    scenario = ws.load_scenario(site.path, name="dk1")
    assert agents.shipped(scenario)
    assert default_entries(scenario) == ["bid-forecast", "schedule", "mpc", "stochastic-mpc"]
    assert {"random", "clairvoyant", "ppo"} < set(default_entries(ws.load_scenario("dk1")))


def test_a_backtest_is_read_back_whole(charged):
    back = bench.Result.from_dict(json.loads(json.dumps(charged.to_dict(), allow_nan=False)))
    for table in ("summary", "monthly", "daily"):
        pd.testing.assert_frame_equal(getattr(back, table), getattr(charged, table))
    assert opening_lines(back) == opening_lines(charged)


@pytest.mark.parametrize("kind", ["backtest", "sweep"])
def test_a_result_of_the_first_release_shows_what_it_has_and_makes_up_nothing(kind):
    result = bench.load(STORED / kind)
    unknown = ["gain_day_ahead", "gain_imbalance", "imbalance_share"]
    assert result.summary[unknown].isna().all(axis=None)
    assert (result.summary[["gain_ancillary", "gain_other"]] == 0).all(axis=None)
    page = report(result)["report.html"]
    assert "Revenues and costs" in page and "Where the gain came from" not in page
    again = type(result).from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(again.summary, result.summary)


@pytest.mark.filterwarnings("ignore:.*failed")
@pytest.mark.parametrize("fails", ["policy", "reference"])
def test_a_backtest_is_still_saved_and_told_when_one_side_fails(site, fails, tmp_path):
    def broken(_):
        raise RuntimeError("no licence")

    sides = {"policy": "bid-forecast", "reference": "bid-forecast", fails: broken}
    options = {"reference": sides["reference"], "ceiling": False, "out": tmp_path}
    result = bench.benchmark(site.path, sides["policy"], **options)
    page = report(bench.load(tmp_path))["report.html"]
    assert "no gain was measured" in page and "no licence" in page
    assert len(pd.read_csv(tmp_path / "steps.csv")) == 25 * 24
    assert result.summary[["gain", *PARTS, "worst_day"]].isna().all(axis=None)


def test_support_and_fees_show_in_the_steps_the_parts_and_the_opening(site):
    terms = {"premium": 9, "import_fee": 2, "export_fee": 1, "limit_price": 42}
    result = bench.backtest(site.path, "schedule", export_limit=25, **terms)
    steps = result.steps.loc["schedule"]
    export = steps.eval("output - spilled - charge")
    np.testing.assert_allclose(steps["support_revenue"], steps.eval("9 * (output - spilled)"))
    np.testing.assert_allclose(steps["grid_fee_cost"], export.where(export > 0, -2 * export))
    assert not steps["rejected"][steps["forward_price"] >= 42].any()
    saved = result.steps.loc[REFERENCE]["spilled"].sum() - steps["spilled"].sum()
    summary = result.summary.loc["schedule"]
    assert summary["gain_support"] == pytest.approx(9 * saved)
    assert summary[[*PARTS, "gain_support", "gain_grid_fees"]].sum() == pytest.approx(
        summary["gain"]
    )
    assert opening_lines(result)["Terms"].startswith("A premium of 9, a limit price of 42, an")
    assert not result.speculators


def test_a_cycle_limit_holds_for_schedule_and_the_yardstick_and_bars_other_policies(site):
    result = bench.backtest(site.path, max_cycles=0.5)
    assert result.policies == ["schedule"]
    assert any("steering is left out" in warning for warning in result.warnings)
    assert "--max-cycles 0.5" in result.command
    steps = result.steps.loc["schedule"]
    assert (-steps["charge"]).clip(lower=0).groupby(steps["market_day"]).sum().max() <= 10
    # At best, 10 MWh a day are bought in the cheapest hours and sold in the dearest.
    prices = steps.groupby("market_day")["forward_price"]
    assert result.perfect_gain == pytest.approx(
        10 * (prices.max() - prices.min() / 0.9).sum(), 0.05
    )
    with pytest.raises(ValueError, match=r"steering cannot keep a limit of 0\.5 cycles"):
        bench.backtest(site.path, ["schedule", "steering"], max_cycles=0.5)
