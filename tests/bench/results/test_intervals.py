"""Each 95% interval holds the truth about 95% of the time, and a record's never narrows."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import norm

import wind_storage_bench as bench
import wind_storage_env as ws
from baselines.statistics import half_width, period_interval, seed_interval
from wind_storage_bench.reports.plots import style
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.selection.episodes import Weeks, first_steps

pytestmark = pytest.mark.usefixtures("no_report")
TRIALS = 1000  # a share of 95% then has a standard error of 0.7%


def autoregression(correlation, steps):
    """A series about 0 for each trial."""
    shocks = np.random.default_rng(0).normal(size=(TRIALS, steps + 100))
    return lfilter([1], [1, -correlation], shocks)[:, 100:]


@pytest.mark.parametrize("episodes", [3, 64])
def test_coverage_over_independent_episodes(episodes):
    held = [abs(gains.mean()) < half_width(gains) for gains in autoregression(0, episodes)]
    assert 0.93 < np.mean(held) < 0.97


def coverage_and_width(periods, truth):
    """The share of intervals that hold the truth, and their mean width over the ideal one."""
    low, high = np.array([period_interval(weeks) for weeks in periods]).T
    ideal = 2 * 1.96 * periods.sum(axis=1).std()
    return np.mean((low <= truth) & (truth <= high)), np.mean(high - low) / ideal


@pytest.mark.parametrize(
    ("weeks", "correlation", "least"),
    [
        (8, 0, 0.93),
        (26, 0, 0.93),
        (26, 0.3, 0.9),
        (26, 0.5, 0.88),
        (26, 0.8, 0.72),
        (52, 0.7, 0.83),
        (8, 0.5, 0.83),
    ],
)
def test_coverage_over_weeks_that_follow_each_other(weeks, correlation, least):
    coverage, _ = coverage_and_width(5 + autoregression(correlation, weeks), 5 * weeks)
    assert least < coverage < 0.98


@pytest.mark.parametrize(("weeks", "least"), [(13, 0.91), (26, 0.92)])
def test_coverage_over_spiky_weeks(weeks, least):
    values = np.exp(norm.ppf((np.arange(52) + 0.5) / 52) * 1.2)  # the best is eight times the mean
    periods = np.random.default_rng(0).choice(values, (TRIALS, weeks))
    assert coverage_and_width(periods, weeks * values.mean())[0] > least


@pytest.mark.parametrize(
    "expected",
    [
        np.linspace(0, 10, 13),
        np.linspace(0, 10, 26),
        np.geomspace(0.2, 10, 26),
        5 * np.cos(np.arange(52) * 2 * np.pi / 52 + 1),
        3 * np.cos(np.arange(52) * 4 * np.pi / 52 + 1),
        5 * np.cos(np.arange(156) * 2 * np.pi / 52),
    ],
    ids=["short trend", "trend", "growth", "seasons", "two peaks a year", "three years"],
)
def test_coverage_and_width_under_a_trend_or_seasons(expected):
    periods = expected + autoregression(0, len(expected))
    coverage, width = coverage_and_width(periods, expected.sum())
    assert coverage > 0.93 and width < 1.6


@given(st.lists(st.integers(0, 10**6), min_size=8, max_size=60), st.floats(0.9, 1))
def test_weeks_that_never_lose_have_no_interval_below_zero(gains, discount):
    weights = discount ** np.arange(len(gains))
    parts = weights * gains
    low, high = period_interval(parts, weights)
    assert 0 <= low <= parts.sum() + 1e-6 and parts.sum() - 1e-6 <= high
    assert period_interval(-parts, weights) == pytest.approx((-high, -low))


def test_each_side_of_a_skewed_interval_is_widened_for_training_seeds():
    gains = np.array([[9.0], [10.0], [11.0]])
    over_seeds = 4.3027 / np.sqrt(3)
    expected = 10 - np.hypot(over_seeds, 1), 10 + np.hypot(over_seeds, 6)
    assert seed_interval(gains, (9, 16)) == pytest.approx(expected, rel=1e-4)


def test_a_skewed_interval_is_shown_with_both_ends_and_its_scope(tmp_path):
    result = measured(site(tmp_path), 1)[1]
    gain, low, high = result.difference("small-battery")
    assert high - gain != pytest.approx(gain - low, rel=0.01)
    assert benchmark_text.ranking(result)["95% for this period"].item() == benchmark_text.span(
        low, high
    )
    assert "given its trend and seasons" in benchmark_text.answer(result)
    bars = style.error_bars(result.summary, "gain")
    np.testing.assert_allclose(bars, [[gain - low], [high - gain]])


@pytest.mark.parametrize(
    ("stretches", "days", "discount"), [(64, 7, 1), (64, 120, 0.96), (8, 175, 1), (16, 14, 1)]
)
def test_coverage_over_overlapping_stretches_of_half_a_year(stretches, days, discount):
    rng = np.random.default_rng(1)
    discounts = discount ** np.arange(days)
    held = []
    for gains in 3 + autoregression(0.7, 182)[:400]:
        starts = rng.integers(183 - days, size=stretches)
        weeks = Weeks.covering(starts, [days] * stretches, 24)
        parts = weeks.sums([discounts * gains[start : start + days] for start in starts])
        low, high = period_interval(parts, weeks.sums([discounts] * stretches))
        held.append(low < 3 * stretches * discounts.sum() < high)
    assert 0.91 < np.mean(held) < 0.99


@pytest.mark.parametrize("seeds", [3, 5])
@pytest.mark.parametrize(("of_seeds", "of_episodes"), [(1, 0), (1, 4), (0.1, 4)])
def test_coverage_over_training_seeds(seeds, of_seeds, of_episodes):
    rng = np.random.default_rng(0)
    held = []
    for _ in range(TRIALS):
        effects = rng.normal(0, of_seeds, (seeds, 1)) + rng.normal(0, of_episodes, 32)
        low, high = seed_interval(effects + rng.normal(size=(seeds, 32)))
        held.append(low < 0 < high)
    assert 0.93 < np.mean(held) < 0.99


def site(folder, zone="UTC", until="2024-05-01", **settings):
    """Made-up days, of which those from February on are scored."""
    times = pd.date_range("2024-01-01", until, freq="6h", inclusive="left")
    rng = np.random.default_rng(0)
    table = {
        "time": times,
        "wind": rng.random(len(times)),
        "price": rng.uniform(30, 60, len(times)),
    }
    pd.DataFrame(table).to_csv(folder / "site.csv", index=False)
    source = f'file = "site.csv", timezone = "{zone}"'
    (folder / "site.toml").write_text(f"""
        format = 1
        step_hours = 6
        capacity = 3
        lead = 1
        max_contract = 6
        [driver]
        kind = "record"
        timezone = "{zone}"
        train_until = 2024-02-01
        rule = "double-half"
        wind = {{ {source}, column = "wind", unit = "MW" }}
        forward_price = {{ {source}, column = "price" }}
        real_time_price = {{ {source}, column = "price" }}
    """)
    return ws.load_scenario(folder / "site.toml", **settings)


def measured(scenario, episodes):
    """Half of small-battery's interval for each step of an episode, and the result."""
    result = bench.benchmark(scenario, "small-battery", episodes=episodes, ceiling=False)
    _, low, high = result.difference("small-battery")
    return (high - low) / 2 / result.metrics["hours"].mean(), result


def test_cutting_a_record_into_stretches_does_not_narrow_its_interval(tmp_path):
    scenario = site(tmp_path)
    whole, _ = measured(scenario, 1)
    same, result = measured(scenario.replace(episode_steps=scenario.steps), 8)
    assert same == pytest.approx(whole) and "12 weekly sums" in result.interval_method
    for steps in (340, 120):
        assert measured(scenario.replace(episode_steps=steps), 40)[0] > 0.8 * whole
    record = scenario.sample(0)
    undated = [record[first : first + 300] for first in range(4, 60, 4)]
    assert measured(scenario, undated)[0] > 0.8 * whole


def test_no_number_of_stretches_makes_an_interval_of_seven_weeks(tmp_path):
    half, result = measured(site(tmp_path, until="2024-03-27", episode_steps=28), 64)
    assert np.isnan(half) and "fewer than eight weeks" in result.interval_method


def test_an_episode_that_is_given_again_counts_once(short):
    long = short.replace(episode_steps=280, discount=1)
    assert measured(long, [long.sample(0)] * 5)[0] == pytest.approx(measured(long, 1)[0])


@pytest.mark.parametrize("zone", ["-11:00", "-12:00", "+05:45", "+12:00", "+13:00", "+14:00"])
def test_months_follow_the_markets_clock(tmp_path, zone):
    result = measured(site(tmp_path, zone, "2024-03-01"), 1)[1]
    assert list(result.monthly.loc["small-battery"].index) == ["2024-02"]


@given(st.lists(st.integers(0, 8), min_size=2, max_size=8))
def test_undated_stretches_are_placed_by_their_wind(days):
    record = ws.load_scenario("pjm-blocks", episode_steps=60).sample(0)
    starts = [4 * day + 4 for day in days]
    placed = first_steps([record[start : start + 12] for start in starts], 6)

    def overlaps(firsts):
        return np.maximum(12 - np.abs(np.subtract.outer(firsts, firsts)), 0)

    np.testing.assert_array_equal(overlaps(placed), overlaps(starts))


def test_stretches_that_span_skipped_days_are_placed_by_the_steps_played():
    record = ws.load_scenario("pjm-blocks", episode_steps=40).sample(0)
    times = np.datetime64("2024-01-01", "s") + np.r_[0:8, 100:132] * np.timedelta64(6, "h")
    stretches = [
        dataclasses.replace(record[t : t + 20], start=times[t], times=times[t : t + 20])
        for t in (12, 0, 4)
    ]
    assert first_steps(stretches, 6) == [12, 0, 4]
