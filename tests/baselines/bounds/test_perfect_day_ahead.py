"""Perfect day-ahead trading, against a plain linear program and figures computed apart."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import wind_storage_env as ws
from baselines.bounds.perfect_day_ahead import perfect_gain

SITE = ws.load_scenario("dk1").replace(
    capacity=20, power=10, ramp=1, min_contract=-10, max_contract=50, curtail=False
)


def episode_of(output, price):
    """Real-time prices far from the day-ahead price would reward any imbalance."""
    real_time = price + 500 * (-1) ** np.arange(len(price))
    return ws.Episode(output, price, real_time, real_time)


def by_plain_lp(site, output, price):
    """The battery's revenue, where the output plus its net discharge must be a valid bid."""
    steps = len(price)
    so_far = np.tril(np.ones((steps, steps)))
    stored = np.hstack([so_far * site.charge_efficiency, -so_far / site.discharge_efficiency])
    delivered = np.hstack([-np.eye(steps), np.eye(steps)])
    limits = [np.full(steps, site.capacity), np.zeros(steps)]
    limits += [site.max_contract - output, output - site.min_contract]
    costs = np.concatenate([price, site.cycle_cost - price])
    rows = np.vstack([stored, -stored, delivered, -delivered])
    return -linprog(costs, rows, np.concatenate(limits), bounds=(0, site.power)).fun


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0, -4, -10]), st.sampled_from([40, 50]))
def test_it_is_the_plain_program_within_the_bid_limits(seed, least, most):
    rng = np.random.default_rng(seed)
    output, price = rng.uniform(0, 40, 72), rng.normal(50, 40, 72)
    site = SITE.replace(min_contract=least, max_contract=most, cycle_cost=seed % 7, discount=0.99)
    expected = by_plain_lp(site, output, price)
    assert perfect_gain(site, episode_of(output, price)) == pytest.approx(expected, rel=1e-6)


def test_output_beyond_the_bid_limit_is_left_to_real_time():
    price = np.tile([10.0, 90.0], 24)
    output = np.tile([80.0, 0.0], 24)
    expected = by_plain_lp(SITE, np.minimum(output, 50), price)
    assert perfect_gain(SITE, episode_of(output, price)) == pytest.approx(expected, rel=1e-6)


def test_hourly_products_earn_nothing_from_prices_that_move_within_the_hour():
    rng = np.random.default_rng(0)
    hourly = rng.uniform(20, 90, 48)
    quarters = np.repeat(hourly, 4) + np.tile([-30, 30, -30, 30], 48)
    site = SITE.replace(
        step_hours=0.25, block=4, gate=48, lead=48, min_contract=-2.5, max_contract=12.5
    )
    expected = by_plain_lp(SITE, np.zeros(48), hourly)
    assert perfect_gain(site, episode_of(np.zeros(192), quarters)) == pytest.approx(expected)


@pytest.mark.usefixtures("data")
def test_eastern_denmark_in_2024():
    scenario = ws.load_scenario("dk2-2024", forecasts="recorded")
    assert perfect_gain(scenario, scenario.sample(0)) == pytest.approx(3_806_676, abs=1)
