"""Sizing on a record with one price: ageing, the search beyond the grid, and the limits."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.cli import main
from wind_storage_bench.measuring import metrics as measuring
from wind_storage_bench.reports.plots import sizing as sizing_plots
from wind_storage_bench.reports.text.formatting import amount
from wind_storage_bench.reports.text.sizing import sizes
from wind_storage_bench.reports.text.sizing_answer import answer_tables, caveats, verdict
from wind_storage_bench.results.costs import Costs
from wind_storage_bench.results.investment import Cycles, Investment
from wind_storage_bench.results.sensitivity import swings
from wind_storage_bench.selection.policy_loading import PreparedPolicy
from wind_storage_bench.studies.sizing import degradation_cost
from wind_storage_bench.studies.sizing.grid import SizeGrid
from wind_storage_env.scenarios.files import SIZING_OPTIONS

pytestmark = pytest.mark.usefixtures("no_report")
COSTS = {"energy_cost": 30_000, "power_cost": 20_000, "running_cost": 0.02}
AGEING = {"cycle_life": 1500, "calendar_life": 25, "replacement_cost": 3}
ONE_SIZE = {"capacities": [24], "powers": [2]}
SITE = """
format = 1
step_hours = 6
capacity = 24
power = 2
lead = 2
count = 4
gate = 2
min_contract = -12
max_contract = 72
timing = "real"
[driver]
kind = "record"
timezone = "UTC"
train_until = "2024-02-01"
rule = "one-price"
wind = {{ {source}, column = "wind", unit = "MW" }}
wind_forecast = {{ {source}, column = "wind_forecast", unit = "MW" }}
forward_price = {{ {source}, column = "spot_price" }}
price_forecast = {{ {source}, column = "price_forecast" }}
real_time_price = {{ {source}, column = "imbalance_price" }}
ancillary_up_price = {{ {source}, column = "up_capacity_price", unit = "per MW and hour" }}
"""


def sizing_answer(sizing):
    return " ".join([verdict(sizing), *caveats(sizing)])


def make_site(folder, scored_spreads=1.0, calm_share=0.0, end="2024-05-02", without=()):
    """31 made-up days to learn on and 91 to score, each with a wide spread and a thin one."""
    times = pd.date_range("2024-01-01", end, freq="6h", inclusive="left")
    rng = np.random.default_rng(0)
    wind = rng.uniform(2, 8, len(times))
    wind[wind < 2 + 6 * calm_share] = 0
    shape = np.tile([-20, 20, -3, 3], len(times) // 4) * rng.uniform(0.5, 1.5, len(times))
    price = 60 + shape * np.where(times < "2024-02-01", 1, scored_spreads)
    table = {
        "time": times,
        "wind": wind,
        "wind_forecast": wind * rng.normal(1, 0.06, len(times)),
        "spot_price": price,
        "price_forecast": price + rng.normal(0, 1, len(times)),
        "imbalance_price": price + rng.normal(3, 3, len(times)),
        "up_capacity_price": rng.uniform(8, 12, len(times)),
    }
    pd.DataFrame(table).to_csv(folder / "site.csv", index=False)
    lines = SITE.format(source='file = "site.csv", timezone = "UTC"').splitlines(keepends=True)
    (folder / "site.toml").write_text("".join(x for x in lines if not x.startswith(without)))
    return ws.load_scenario(folder / "site.toml")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def aged(site):
    return bench.size(site, **COSTS, **AGEING, **ONE_SIZE)


@pytest.fixture
def plays(monkeypatch):
    """The scenario of each task that is played from now on."""
    played = []
    simulate = PreparedPolicy.simulate

    def counting(self, scenario, *rest):
        played.append(scenario)
        return simulate(self, scenario, *rest)

    monkeypatch.setattr(PreparedPolicy, "simulate", counting)
    return played


def by_hand(site, capacity, wear_price):
    """A year's gain and full cycles, with the wear charged by the env and then handed back."""

    def simulate(scenario):
        steps = ws.rollout(scenario, baselines.make("schedule", scenario), seed=0).steps
        return steps["profit"].sum() + steps["cycling_cost"].sum(), steps["level"]

    cash, levels = simulate(site.replace(capacity=capacity, cycle_cost=wear_price))
    cycles = np.abs(np.diff(levels, prepend=0)).sum() / 2 / capacity
    return np.array([cash - simulate(site.without_battery())[0], cycles]) * 365 / 91


def test_the_degradation_cost_steers_the_schedule_and_is_no_cash(site, aged):
    row = aged.summary.loc[24, 2]
    gain, cycles = by_hand(site, 24, row["wear_price"])
    assert aged.policy == "schedule" and cycles < 0.8 * by_hand(site, 24, 0)[1]
    assert row["yearly_gain"] == pytest.approx(gain)
    assert row["life_years"] == pytest.approx(1 / (cycles / 1500 + 1 / 25), rel=1e-3)


def test_the_degradation_cost_is_worth_more_than_none(site, aged):
    unsteered = bench.size(site, **COSTS, **ONE_SIZE).with_costs(**AGEING)
    assert unsteered.summary["wear_price"][24, 2] == 0
    assert aged.summary["npv"][24, 2] > unsteered.summary["npv"][24, 2]


def test_the_degradation_cost_owes_nothing_to_the_scored_period(aged, tmp_path):
    other = bench.size(make_site(tmp_path, scored_spreads=2), **COSTS, **AGEING, **ONE_SIZE)
    assert other.summary["yearly_gain"][24, 2] > 1.5 * aged.summary["yearly_gain"][24, 2]
    assert other.summary["wear_price"][24, 2] == aged.summary["wear_price"][24, 2]


def test_a_faded_battery_gains_what_it_was_simulated_to_gain(site, aged):
    row = aged.summary.loc[24, 2]
    year = aged.cash_flows.loc[24, 2, int(row["life_years"])]
    # The power is what limits this battery, so it loses far less gain than capacity.
    gain = by_hand(site, 24 * year["capacity_share"], row["wear_price"])[0]
    assert year["capacity_share"] < 0.8 and gain > 0.9 * row["yearly_gain"]
    assert year["gain"] == pytest.approx(gain, rel=0.01)


@pytest.mark.parametrize("replacement_cost", [0.5, 1, 3])
@pytest.mark.parametrize("reserve_gain", [0, 2e6])
@pytest.mark.parametrize("mean_margin", [25, 40, 70])
def test_the_degradation_cost_is_on_the_highest_peak(
    monkeypatch, replacement_cost, reserve_gain, mean_margin
):
    # Trades have exponential margins, and those above the degradation cost are made.
    def year(capacity, cost):
        cycles = 600 * np.exp(-cost / mean_margin)
        discharged = cycles * capacity
        return degradation_cost._Trial(
            reserve_gain + discharged * (cost + mean_margin), cycles, discharged
        )

    def npv(cost):
        gains = {share: year(100 * share, cost).gain for share in (0.7, 1)}
        return Investment(costs, 100, 25, gains, Cycles([1], [year(100, cost).full_cycles])).npv

    def simulate(trials, wanted, *rest):
        return {(size, cost): year(size[0], cost) for size, cost in wanted}

    monkeypatch.setattr(degradation_cost, "_try", simulate)
    costs = Costs(150e3, 100e3, 0.02, 15, 0.07, 6000, replacement_cost=replacement_cost)
    chosen = degradation_cost.choose_degradation_costs(None, [(100, 25)], costs, None)[100, 25]
    assert npv(chosen) > max(map(npv, range(300))) - 0.005 * 17.5e6  # of the capital


@pytest.fixture(scope="module")
def reserve_sizing(site):
    """Power so dear that the best battery does little but hold 0.8 MW of reserve."""
    market = site.replace(ancillary_limit=0.8, episode_steps=40)
    return bench.size(market, **{**COSTS, "power_cost": 500_000}, capacities=[6], episodes=1)


def test_the_power_is_tried_at_the_reserve_limit(reserve_sizing):
    assert reserve_sizing.ranges["capacity"] == [6]
    assert reserve_sizing.best == (6, 0.8) and not reserve_sizing.edges


def test_with_reserve_only_the_leading_sizes_get_the_yardstick(reserve_sizing):
    measured = reserve_sizing.summary["share_of_perfect"].dropna()
    assert set(measured.index) == set(reserve_sizing.leading) < set(reserve_sizing.results)
    assert measured.between(0.5, 1).all() and reserve_sizing.summary["foresight_gain"].notna().all()


def test_the_sizes_that_refine_the_grid(site):
    grid = SizeGrid(site.replace(ancillary_limit=1.5, ancillary_hours=4), None, None)
    # The second holds 1.5 MW for four hours with 70% of its capacity.
    assert grid.for_reserve((24, 2), 0.7) == [(24, 1.5), (8.57, 1.5)]
    assert grid.around((20, 1.5), 1.2, grid.sizes, is_last=True) == [(24, 1.5), (17, 1.5)]
    halfway = {(17, 1), (8.5, 1), (12, 1.4), (12, 0.71), (17, 1.4), (8.5, 0.71)}
    assert set(grid.around((12, 1), 2**0.5, grid.sizes, is_last=False)) == halfway
    assert (17, 1) not in grid.around((12, 1), 2**0.5, [*grid.sizes, (16, 1.1)], is_last=False)


def test_a_gain_with_a_kink_is_not_taken_for_a_line(site):
    # At 85% of its capacity this battery still has the 12 MWh that its power moves in a step.
    sizing = bench.size(site, **COSTS, **AGEING, capacities=[12 / 0.85, 99], powers=[2])
    size = sizing.best
    investment = sizing.investments[size]
    assert not sizing.operations[99, 2].partly_faded  # it is too far behind to need one
    gains = [gain for _, gain in sorted(investment.gains.items())]
    cost = sizing.summary["wear_price"][size]
    assert gains[1] == pytest.approx(by_hand(site, 12, cost)[0])
    assert gains[1] > 1.03 * (gains[0] + gains[2]) / 2


def test_the_answer_says_how_much_of_the_gain_is_reserve(reserve_sizing, aged):
    result = reserve_sizing.results[reserve_sizing.best]
    part = result.metrics["ancillary_revenue"]["schedule"].item() / result.gains["schedule"].item()
    assert f"reserve capacity are {part:.0%} of the gain" in sizing_answer(reserve_sizing)
    assert "reserve" not in sizing_answer(aged)


def test_the_answer_names_a_gain_that_a_few_days_bring(aged, tmp_path):
    spreads = np.ones(122 * 4)
    spreads[-40:] = 8  # the last ten days
    sizing = bench.size(make_site(tmp_path, spreads), **COSTS, **ONE_SIZE)
    gains = sizing.results[24, 2].daily["gain"]["schedule"]
    part = gains[-10:].sum() / gains.sum()
    assert f"The best 10 of the 91 days bring {part:.0%} of the gain" in sizing_answer(sizing)
    assert "days bring" not in sizing_answer(aged)


def test_a_penalty_that_only_a_faded_battery_pays_gets_a_warning(site, monkeypatch):
    metrics = measuring._metrics

    def penalised(run):
        return metrics(run) | {"penalty_cost": 91.0 * (0 < run.scenario.capacity < 24)}

    monkeypatch.setattr(measuring, "_metrics", penalised)
    sizing = bench.size(site, **COSTS, **AGEING, **ONE_SIZE)
    (warning,) = sizing.warnings
    assert "penalties at 1 of the 1 sizes" in warning and "365" in warning
    assert "at 24 MWh with 2 MW" in warning


def test_degradation_is_paid_once(site, aged):
    charged = site.replace(cycle_cost=9)
    again = bench.size(charged, **COSTS, **AGEING, **ONE_SIZE)
    pd.testing.assert_frame_equal(again.summary, aged.summary)
    assert any("cycle_cost of 9 is left out" in note for note in again.notes)
    with pytest.raises(ValueError, match="already pay for degradation"):
        bench.size(charged, **COSTS, **ONE_SIZE).with_costs(cycle_life=5000)


def test_the_answer_opens_with_its_verdict_in_one_sentence(aged):
    npv = aged.summary["npv"][24, 2]
    expected = (
        f"The best size is 24 MWh with 2 MW, with a net present value of {npv:,.0f} before tax."
    )
    assert verdict(aged) == expected
    assert caveats(aged)[0].startswith("Only 91 days of 2024 stand for every season of the")
    assert "New ones would not pay" in sizing_answer(aged)
    dear = aged.with_costs(energy_cost=1e6)
    assert verdict(dear).startswith("No battery pays") and "nearest" not in sizing_answer(dear)


def test_the_answer_says_where_a_loan_makes_the_rate_of_return_mislead(aged):
    # The credit is more than the equity, and the loan is still owed when the battery has stopped.
    loan = {"debt_share": 0.9, "debt_rate": 0.12, "debt_years": 15}
    geared = aged.with_costs(energy_cost=1e5, investment_credit=0.5, **loan)
    row = geared.summary.loc[24, 2]
    assert row["npv"] < 0 and row["irr"] > 0.5 and row["dscr"] == 0
    assert "IRR is no guide" in sizing_answer(geared) and "smaller loan" in sizing_answer(geared)
    assert "IRR is no guide" not in sizing_answer(aged)


def test_the_yardstick_is_perfect_day_ahead_trading(site, aged):
    # In every six hours the battery can move 12 MWh, and it holds two such moves.
    prices = site.sample(0).forward_price
    sums = np.tril(np.ones((len(prices), len(prices))))
    limits = np.repeat([24, 0], len(prices))
    best = scipy.optimize.linprog(prices, np.vstack([sums, -sums]), limits, bounds=(-12, 12))
    row = aged.summary.loc[24, 2]
    assert row["perfect_gain"] == pytest.approx(-best.fun * 365 / 91)
    assert row["share_of_perfect"] == pytest.approx(row["yearly_gain"] / row["perfect_gain"])
    assert "perfect day-ahead" in sizes(aged) and "foresight gain" not in sizes(aged)


def test_each_calendar_year_is_valued_as_if_every_year_were_like_it(tmp_path):
    times = pd.date_range("2024-01-01", "2025-05-01", freq="6h", inclusive="left")
    site = make_site(tmp_path, np.where(times.year == 2025, 2, 1), end="2025-05-01")
    sizing = bench.size(site, **COSTS, **ONE_SIZE)
    daily = sizing.results[24, 2].daily["gain"]["schedule"]
    gains = 365 * daily.groupby(daily.index.str[:4]).mean().to_numpy()
    years = sizing.by_year.loc[24, 2]
    assert years["days"].to_dict() == {2024: 335, 2025: 120} and gains[1] > 1.8 * gains[0]
    np.testing.assert_allclose(years["yearly_gain"], gains)
    np.testing.assert_allclose(years["npv"], (gains - 15_200) * sizing.costs.annuity - 760_000)
    assert list(answer_tables(sizing).values())[1]["days"]["2025"] == "only 120"
    assert "lacks the other seasons" in sizing_answer(sizing)


def test_a_single_year_has_the_figures_of_the_summary(aged):
    columns = ["yearly_gain", "npv"]
    np.testing.assert_allclose(aged.by_year[columns], aged.summary[columns][1:])


def test_the_answer_says_what_steering_would_add(site):
    scheduled = bench.size(site, **COSTS, **ONE_SIZE)
    steered = bench.size(site, **COSTS, **ONE_SIZE, policy="steering")
    added = (steered.summary["yearly_gain"] - scheduled.summary["yearly_gain"])[24, 2]
    assert f" {amount(abs(added))} a year" in caveats(scheduled)[-1]
    npv = float(f"{steered.summary['npv'][24, 2]:.2g}")
    assert f"value of about {amount(npv)}." in caveats(scheduled)[-1]
    (warning,) = steered.warnings
    assert "system operator" in warning and "system operator" in caveats(scheduled)[-1]


def test_a_standalone_battery_on_day_ahead_prices_alone(aged, tmp_path):
    alone = make_site(tmp_path, without=("wind", "real_time_price", "rule"))
    sizing = bench.size(alone, **COSTS, **AGEING, **ONE_SIZE)
    # Under one price and with no grid limit, the plant makes no difference to the battery.
    assert sizing.summary["npv"][24, 2] == pytest.approx(aged.summary["npv"][24, 2], rel=1e-3)
    assert "steering" not in sizing_answer(sizing)
    (warning,) = sizing.warnings
    assert "no real-time prices" in warning


TABLE = """
[sizing]
energy_cost = 30_000
power_cost = 20_000
running_cost = 0.02
lifetime = 3
tax_rate = 0.21
depreciation = "macrs-5"
gain_path = [1, 0.9, 0.8]
capacities = [24]
powers = [2]
"""


@pytest.fixture
def site_file(tmp_path):
    make_site(tmp_path)
    path = tmp_path / "site.toml"
    path.write_text(path.read_text() + TABLE)
    return path


def test_a_site_file_repeats_a_study_and_options_override_it(site_file, capsys):
    terms = {"lifetime": 3, "tax_rate": 0.21, "depreciation": "macrs-5", "gain_path": [1, 0.9, 0.8]}
    assert main(["size", str(site_file), "--jobs", "1", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert Costs(**printed["costs"]) == Costs(**COSTS, **terms, interest_rate=0.07)

    # An option overrides the file even at its default value, and a change replaces the path.
    flags = "--lifetime 15 --tax-rate 0 --yearly-change -0.1 --depreciation 7 --jobs 1 --json"
    assert main(["size", "--scenario", str(site_file), *flags.split()]) == 0
    plain = Costs(**COSTS, lifetime=15, interest_rate=0.07, yearly_change=-0.1, depreciation=7)
    assert Costs(**json.loads(capsys.readouterr().out)["costs"]) == plain
    sizing = bench.size(site_file, lifetime=15, tax_rate=0, yearly_change=-0.1, depreciation=7)
    assert sizing.costs == plain and "depreciation had no effect" in sizing.warnings[-1]
    assert sizing.with_costs(**terms).summary["npv"][24, 2] == printed["summary"][1]["npv"]


def test_the_sizing_table_is_no_part_of_the_scenario_but_is_checked(site_file):
    text = site_file.read_text()
    with_table = ws.load_scenario(site_file)
    site_file.write_text(text.removesuffix(TABLE))
    assert ws.load_scenario(site_file) == with_table
    for right, wrong in [("tax_rate", "tax_rat"), ("sizing", "sising")]:
        site_file.write_text(text.replace(right, wrong))
        with pytest.raises(ValueError, match=f"site.toml: .*Did you mean '{right}'"):
            ws.load_scenario(site_file)
    site_file.write_text(text + 'policy = "mine.py:act"')
    with pytest.raises(ValueError, match=r"policy in \[sizing\] must be one of"):
        bench.size(site_file)


def test_a_site_file_can_hold_every_option_that_changes_the_answer():
    others = {"scenario", "jobs", "cluster", "out", "progress"}
    assert set(SIZING_OPTIONS) == inspect.signature(bench.size).parameters.keys() - others


def test_the_interval_and_the_sensitivities_follow_the_tax(aged):
    before = aged.with_costs(cycle_life=None).summary.loc[24, 2]
    taxed = aged.with_costs(cycle_life=None, tax_rate=0.25, gain_path=[1] * 15, debt_rate=0.05)
    after = taxed.summary.loc[24, 2]
    for end in ("npv_low", "npv_high"):
        assert after[end] - after["npv"] == pytest.approx(0.75 * (before[end] - before["npv"]))
    found = swings(taxed)
    assert "yearly_change" not in found and "debt_rate" not in found
    assert found["tax_rate"].npv[0] == pytest.approx(before["npv"])


def test_other_terms_and_the_pictures_simulate_nothing(aged, plays):
    npv = aged.summary["npv"][24, 2]
    for name, swing in swings(aged).items():
        if name != "gain":
            moved = aged.with_costs(**{name: swing.values[-1]})
            assert moved.investments[24, 2].npv == pytest.approx(swing.npv[-1]) != npv
    even = swings(aged)["energy_cost"].break_even
    assert even is None or aged.with_costs(energy_cost=even).investments[24, 2].npv < 1e-3 * npv
    assert (
        aged.with_costs(depth_exponent=2).summary["life_years"][24, 2]
        > (aged.summary["life_years"][24, 2])
    )
    assert len(sizing_plots.sensitivity(aged).axes) == 6 and not plays


def test_the_search_leaves_the_default_grid_and_resumes_from_its_folder(site, plays, tmp_path):
    # The connection takes 8 MW, and the default powers end at 2.
    connected = site.replace(export_limit=10, import_limit=0)
    options = {**COSTS, "capacities": [48], "out": tmp_path}
    sizing = bench.size(connected, **options)
    assert 2 < sizing.best[1] < sizing.ranges["power"][-1]
    steps = np.abs(np.log(np.array(sizing.ranges["power"]) / sizing.best[1]))
    assert np.sort(steps)[1] < np.log(1.25)  # the doublings were refined
    assert not sizing.edges and "--powers" not in sizing.sweep.command
    assert len({(each.capacity, each.power) for each in plays if each.capacity}) > 3

    plays.clear()
    max((tmp_path / "tasks").glob("schedule*"), key=lambda path: path.stat().st_mtime_ns).unlink()
    resumed = bench.size(connected, **options)
    assert len(plays) == 1
    pd.testing.assert_frame_equal(resumed.summary, sizing.summary)

    axes = sizing_plots.value_curve(sizing).axes[0]
    colours = {line.get_color() for line in axes.lines if line.get_label().endswith("MW")}
    assert len(colours) == len(sizing.ranges["power"])
    assert axes.get_ylim()[1] >= sizing.summary["yearly_gain_high"].max()


def test_the_search_stops_at_its_limit_and_says_so(site):
    sizing = bench.size(site, **{**COSTS, "power_cost": 1}, capacities=[1000])
    cheap = sizing.with_costs(energy_cost=1)
    assert sizing.ranges["power"][-1] == 16 and cheap.edges == ["largest power"]
    assert "limit of 3 steps" in sizing.warnings[-1]


def test_an_aged_sizing_is_read_back_whole(site, tmp_path):
    sizing = bench.size(site, **COSTS, **AGEING, **ONE_SIZE, yearly_change=-0.02, out=tmp_path)
    back = bench.load(tmp_path)
    assert back.to_dict() == sizing.to_dict() and "--cycle-life 1500" in back.sweep.command
    written = pd.read_csv(tmp_path / "cash_flows.csv")
    assert written["present_value"].sum() == pytest.approx(sizing.summary["npv"][24, 2])


def test_contract_limits_that_were_made_for_the_battery_grow_with_it(site):
    sizing = bench.size(site, **COSTS, capacities=[24, 240], powers=[2, 20])
    gains = sizing.summary["yearly_gain"]
    assert gains[240, 20] == pytest.approx(10 * gains[24, 2], rel=1e-4)
    assert not sizing.warnings and any("both were widened" in note for note in sizing.notes)
    dear = sizing.with_costs(energy_cost=1e6, power_cost=1.2e7)  # the smaller of two alike
    assert dear.best == (0, 0) and dear.featured == (24, 2)


def test_charging_at_full_power_in_a_calm_is_not_being_held_back(tmp_path):
    sizing = bench.size(make_site(tmp_path, calm_share=0.3), **COSTS, **ONE_SIZE)
    assert (sizing.results[24, 2].tables["dispatch"]["due"] < -11.9999).any()
    assert not any("hold back" in warning for warning in sizing.warnings)


def test_other_contract_limits_stay_and_are_named_where_they_hold_a_size_back(site):
    sizing = bench.size(site.replace(min_contract=0), **COSTS, capacities=[240], powers=[1, 20])
    assert sizing.results[240, 20].scenario.contract_range == (0, 72)
    (warning,) = sizing.warnings
    assert "hold back 1 of the 2 sizes. At 240 MWh with 20 MW" in warning


def test_a_policy_that_speculates_is_named(site, aged):
    sizing = bench.size(site, **COSTS, **ONE_SIZE, policy="newsvendor")
    assert "newsvendor is speculating" in sizing.warnings[0] and not aged.warnings


def test_the_datas_warnings_and_terms_with_no_effect_stand_beside_the_answer(site):
    flattered = site.replace(forecasts="paper")
    sizing = bench.size(flattered, **COSTS, **ONE_SIZE, calendar_life=10, policy="bid-forecast")
    assert "built from the true future" in sizing.warnings[0]
    assert "calendar_life had no effect" in sizing.warnings[-1]


def test_on_a_generator_the_degradation_cost_is_tried_on_other_seeds(short, monkeypatch):
    seeds = []
    sample = ws.Scenario.sample
    monkeypatch.setattr(ws.Scenario, "sample", lambda *a: seeds.append(a) or sample(*a))
    options = {"capacities": [50], "powers": [5], "policy": "small-battery", "episodes": 2}
    sizing = bench.size(short, **COSTS, **AGEING, **options)
    tried = {seed for scenario, seed in seeds if scenario.steps != short.steps}
    assert tried and not tried & set(sizing.results[50, 5].seeds)
    assert sizing.summary["wear_price"][50, 5] == 0  # this policy takes no notice of one


def test_no_size_sells_more_capacity_than_the_limit_or_than_its_power_allows(site):
    market = site.replace(ancillary_limit=3)
    sizing = bench.size(market, **COSTS, capacities=[5, 500], powers=[1, 50])
    paid = {size: each.summary["gain_ancillary"].item() for size, each in sizing.results.items()}
    # Nothing is sold for the first day, whose gate is before the record.
    for_each_mw = 6 * market.sample(0).ancillary_up_price[4:].sum()
    assert 0.5 * 3 * for_each_mw < paid[500, 50] <= 3.0001 * for_each_mw
    # A battery that charges at full power can offer twice that, though 5 MWh fill within a step.
    assert paid[5, 1] <= 2 * for_each_mw < paid[5, 50]

    blind = bench.size(market, **COSTS, **ONE_SIZE, policy="bid-forecast")
    assert "bid-forecast sold no reserve capacity" in blind.warnings[-1]


def test_a_cycle_limit_holds_in_a_sizing_and_bars_other_policies(site):
    limited = bench.size(site, **COSTS, **ONE_SIZE, max_cycles=0.25)
    assert 80 < limited.summary.loc[(24, 2), "cycles_per_year"] <= 0.25 * 365
    assert 0.8 < limited.summary.loc[(24, 2), "share_of_perfect"] < 1.05
    with pytest.raises(ValueError, match="mpc cannot keep a limit"):
        bench.size(site, **COSTS, **ONE_SIZE, max_cycles=1, policy="mpc")
