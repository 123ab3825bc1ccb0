"""The rules, on worked cases and as invariants."""

import numpy as np
import pytest
from hypothesis import given
from strategies import episodes, flat, scenarios, seeds

from wind_storage_env.env import WindStorageEnv

IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1}


def infos(episode, decisions, scenario="pjm-blocks", **overrides):
    env = WindStorageEnv(scenario, **overrides)
    env.reset(options={"episode": episode})
    return [env.step(env.to_action(*decision))[4] for decision in decisions]


def column(rows, key):
    return pytest.approx([row[key] for row in rows], abs=1e-2)


@pytest.mark.parametrize("lead", [1, 4, 9])
def test_contract_is_due_after_lead_and_paid_its_delivery_price(lead):
    rows = infos(flat(forward=np.arange(12.0)), [(150, 0)] + [(0, 0)] * 11, lead=lead)
    assert column(rows, "due") == [150 * (t == lead) for t in range(12)]
    assert rows[0]["profit"] == pytest.approx(150 * lead + 20 * 100)
    assert rows[lead]["profit"] == pytest.approx(-80 * 50)


def test_an_auction_signs_blocks_only_at_gates_and_only_if_they_are_delivered():
    rows = infos(flat(), [([30, 60], 0)] * 12, lead=2, count=2, block=2, gate=1)
    assert column(rows, "due") == [0, 0, 0, 30, 30, 60, 60, 30, 30, 60, 60, 0]
    assert column(rows, "forward_revenue") == [7200 * (t in (1, 5)) for t in range(12)]


@pytest.mark.parametrize(
    ("settings", "levels", "drawn"),
    [
        ({"charge_efficiency": 0.8, "discharge_efficiency": 0.5}, [200, 0], [250, -100]),
        ({"ramp": 0.25}, [50, 0], [50, -50]),
        ({"power": 5, "charge_efficiency": 0.8}, [24, 0], [30, -24]),
        ({"reserve": 20}, [180, 20], [160, -160]),
        ({"reserve": 20, "retention": 0.5}, [180, 20], [160, -80]),
        ({"capacity": 0}, [0, 0], [0, 0]),
        ({"import_limit": 0}, [100, 0], [100, -100]),
        ({"export_limit": 20}, [200, 180], [200, -20]),
    ],
)
def test_the_battery_keeps_its_limits(settings, levels, drawn):
    rows = infos(flat(), [(0, 200), (0, 0)], **{**IDEAL, **settings})
    assert column(rows, "level") == levels
    assert column(rows, "drawn") == drawn


@pytest.mark.parametrize(
    ("settings", "prices", "spilled"),
    [
        ({}, (40, 80, -5), 0),
        ({"curtail": True}, (40, 80, 20), 0),
        ({"curtail": True}, (40, 80, -5), 70),
        ({"curtail": True}, (40, -1, -5), 100),
        ({"curtail": True, "timing": "real"}, (40, 80, -5), 0),  # nothing shows that it would pay
        ({"curtail": True, "timing": "real"}, (-2, 80, -5), 70),
        ({"export_limit": 10}, (40, 80, 20), 40),
        ({"curtail": True, "imbalance_fee": 25}, (40, 80, 20), 70),
        ({"curtail": True, "imbalance_fee": 2}, (40, -1, -5), 70),
        ({"curtail": True, "price_impact": 0.5}, (40, 80, 20), 50),  # 20 x - x² / 2 peaks at 20
        ({"curtail": True, "price_impact": 0.5}, (40, -8, -9), 78),
        ({"imbalance_fee": 25, "price_impact": 0.5}, (40, 80, 20), 0),
    ],
)
def test_wind_is_spilled_where_that_pays_or_must_be(settings, prices, spilled):
    row = infos(flat(100, *prices), [(30, 0)] * 2, lead=1, **settings)[1]
    assert row["spilled"] == pytest.approx(spilled, abs=1e-3)


def test_discharging_pays_the_cycle_cost():
    rows = infos(flat(), [(0, 100), (0, 0)], cycle_cost=3)
    assert column(rows, "cycling_cost") == [0, 3 * 95]


@pytest.mark.parametrize(
    ("settings", "parts"),
    [
        ({}, {}),
        ({"imbalance_fee": 3}, {"fee_cost": [300, 150]}),
        ({"price_impact": 0.07}, {"impact_cost": [700, 175]}),
        (
            {"imbalance_fee": 1, "price_impact": 1},
            {"fee_cost": [100, 50], "impact_cost": [1e4, 2500]},
        ),
    ],
)
def test_an_imbalance_of_either_sign_pays_the_fee_and_its_impact(settings, parts):
    decisions = [(150, 0), (0, 0)]  # a surplus of 100, then a shortfall of 50
    plain = infos(flat(), decisions, lead=1)
    rows = infos(flat(), decisions, lead=1, **settings)
    assert rows[0].keys() - plain[0].keys() == parts.keys()
    for name, costs in parts.items():
        assert column(rows, name) == costs
    charged = np.sum([[0, 0], *parts.values()], 0)
    assert column(rows, "profit") == [row["profit"] for row in plain] - charged


@pytest.mark.parametrize("name", ["imbalance_fee", "price_impact"])
@pytest.mark.parametrize("value", [-1, np.inf, np.nan, "3"])
def test_a_charge_must_be_a_finite_number_from_zero_up(name, value):
    with pytest.raises(ValueError, match=name):
        WindStorageEnv(**{name: value})


def test_a_position_that_cannot_be_honoured_is_settled_and_reported():
    episode, sold = flat(-0.01, 30, 30, 30, steps=48), [(0.04, 0)] * 48
    rows = infos(episode, sold, "building", participation="day-ahead", initial_level=0)
    assert rows[24]["unhonoured"] == pytest.approx(0.04)
    assert rows[24]["profit"] == pytest.approx(-0.05 * 30 - 0.04 * 10_000)
    assert infos(episode, sold, "building", initial_level=0)[24]["unhonoured"] == 0


def test_with_no_market_the_battery_only_serves_the_load():
    rows = infos(flat(-0.01, steps=30), [(0.04, 0), (0.04, 0.5)], "building", participation="none")
    assert [row["drawn"] for row in rows] == pytest.approx([-0.01, 0])


@given(scenarios(), episodes(), seeds)
def test_energy_and_money_balance(scenario, episode, seed):
    env, rng = WindStorageEnv(scenario), np.random.default_rng(seed)
    env.reset(options={"episode": episode})
    level, paid, delivered = scenario.start_level, 0.0, 0.0
    for t, wind in enumerate(episode.wind):
        observation, reward, _, _, i = env.step(rng.uniform(-1.5, 1.5, scenario.count + 1))
        move = i["level"] - scenario.reserve - scenario.retention * (level - scenario.reserve)
        drawn = (
            move / scenario.charge_efficiency if move > 0 else move * scenario.discharge_efficiency
        )
        export, level = wind - i["spilled"] - i["drawn"], i["level"]
        assert i["drawn"] == pytest.approx(drawn, abs=1e-9)
        assert export == pytest.approx(i["due"] + i["imbalance"], abs=1e-9)
        assert (
            min(-6 * scenario.import_limit, wind) - 1e-9
            <= export
            <= 6 * scenario.export_limit + 1e-9
        )
        assert abs(move) <= scenario.ramp * scenario.capacity + 1e-9
        assert abs(drawn) <= 6 * scenario.power + 1e-9
        assert scenario.reserve <= level <= scenario.capacity - scenario.reserve
        costs = i["shortfall_cost"] + i["cycling_cost"] + i["penalty_cost"]
        assert i["profit"] == pytest.approx(i["forward_revenue"] + i["surplus_revenue"] - costs)
        assert reward == pytest.approx(i["profit"] / scenario.reward_scale)
        assert observation in env.observation_space
        paid, delivered = (
            paid + i["forward_revenue"],
            delivered + i["due"] * episode.forward_price[t],
        )
    assert paid == pytest.approx(delivered, abs=1e-6)
