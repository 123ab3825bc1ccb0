"""Support, grid fees and the limit price, in the envs."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from strategies import episodes, flat, pick, scenarios, seeds, with_terms

import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.fields import PROFIT_PARTS
from wind_storage_env.vector import WindStorageVectorEnv

IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "ramp": 1, "discount": 1}


def second_step(bid=0, level=0, forecast=100, series=None, **settings):
    """`info` of the step in which the first step's bid is delivered, and the total profit."""
    env = WindStorageEnv("dk1", lead=1, count=1, gate=0, **IDEAL | {"timing": "paper"} | settings)
    series = {"wind": 100, "forward": 40, "buy": 80, "sell": 20} | (series or {})
    series["wind"] = [0, series["wind"]]
    env.reset(options={"episode": replace(flat(**series, steps=2), wind_forecast=[0, forecast])})
    first = env.step(env.to_action(bid))[4]
    info = env.step(env.to_action(0, level))[4]
    return info, first["profit"] + info["profit"]


def near(value):
    return pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(
    ("price", "terms", "rate"),
    [
        (40, {"premium": 7}, 7),
        (40, {"strike_price": 55}, 15),
        (70, {"strike_price": 55, "premium": 7}, -8),
        (70, {"strike_price": 55, "strike_one_way": True}, 0),
        (-5, {"strike_price": 55, "premium": 7}, 67),
        (-5, {"strike_price": 55, "premium": 7, "support_at_negative_prices": False}, 0),
        (0, {"strike_price": 55, "support_at_negative_prices": False}, 55),
    ],
)
def test_support_is_paid_on_output_whether_exported_or_stored(price, terms, rate):
    info, _ = second_step(level=30, series={"forward": price}, export_limit=60, **terms)
    assert (info["spilled"], info["support_revenue"]) == near((10, 90 * rate))


@pytest.mark.parametrize(("wind", "level", "fee"), [(100, 30, 140), (10, 30, 100), (-20, 0, 100)])
def test_fees_are_on_the_net_flow_and_a_load_earns_no_support(wind, level, fee):
    info, _ = second_step(level=level, series={"wind": wind}, import_fee=5, export_fee=2, premium=1)
    assert (info["grid_fee_cost"], info["support_revenue"]) == near((fee, max(wind, 0)))


@pytest.mark.parametrize(
    ("price", "terms", "spilled"),
    [
        (-5, {}, 40),
        (-5, {"premium": 6}, 0),
        (-5, {"premium": 6, "support_at_negative_prices": False}, 40),
        (-500, {"strike_price": 1}, 0),
        (5, {"export_fee": 6}, 40),
    ],
)
def test_under_real_timing_a_surplus_is_curtailed_by_its_net_day_ahead_price(price, terms, spilled):
    info, _ = second_step(60, series={"forward": price}, curtail=True, timing="real", **terms)
    assert info["spilled"] == near(spilled)


@given(seeds, pick([0, 0.05]))
@settings(max_examples=30)
def test_with_known_prices_no_other_curtailment_earns_more(seed, impact):
    rng = np.random.default_rng(seed)
    premium, import_fee, export_fee, level, bid = rng.uniform(0, [20, 30, 10, 100, 100])
    sell, buy = np.sort(rng.uniform(-50, 15, 2))
    terms = {"premium": premium, "import_fee": import_fee, "export_fee": export_fee}
    series = {"buy": buy, "sell": sell}
    info, _ = second_step(bid, level, series=series, curtail=True, price_impact=impact, **terms)
    output = np.linspace(0, 100, 100_001)
    export = output - level
    imbalance = export - bid
    profit = np.where(imbalance > 0, sell, buy) * imbalance - impact * imbalance**2
    profit += premium * output - np.where(export > 0, export_fee, -import_fee) * export
    assert info["profit"] == pytest.approx(profit.max(), abs=0.1)


@pytest.mark.parametrize("timing", ["paper", "real"])
@pytest.mark.parametrize(
    ("bid", "level", "lowest", "due", "spilled", "imbalance"),
    [
        (80, 0, 0, 0, 100, 0),
        (90, 0, 0, 10, 100, -10),  # the part beyond the forecast stands
        (50, 30, 0, 0, 70, 0),  # the battery charges from the plant
        (50, 30, -50, -30, 100, 0),  # or with what the contract bought
        (50, 30, -10, -10, 80, 0),
        (50, 0, -50, -30, 100, 30),
    ],
)
def test_below_the_limit_price_the_offer_is_rejected(
    timing, bid, level, lowest, due, spilled, imbalance
):
    market = {"series": {"forward": -5}, "min_contract": lowest, "timing": timing}
    info, total = second_step(bid, level, 80, limit_price=0, **market)
    found = [info[key] for key in ("due", "rejected", "spilled", "imbalance")]
    assert found == near([due, bid - due, spilled, imbalance])
    assert total == near(-5 * due + imbalance * (20 if imbalance > 0 else 80))
    assert second_step(bid, level, 80, limit_price=-5, **market)[0]["due"] == near(bid)


def trace(env, episode, actions):
    """All that an env shows, with a row for each step."""
    env.reset(options={"episode": episode})
    shown = (env.step(action) for action in actions)
    rows = [[each[0], each[1], *each[4].values()] for each in shown]
    return np.array([np.concatenate([np.ravel(x) for x in row]) for row in rows])


@pytest.mark.parametrize("kind", ["single", "vector", "shaped"])
@pytest.mark.parametrize("is_late", [False, True])
def test_nothing_shows_the_sign_of_a_price_before_it_clears(kind, is_late):
    scenario = ws.load_scenario("dk1", episode_steps=72, clearing=3, limit_price=0, premium=5)
    vars(scenario)["statistics"] = replace(scenario.statistics, late_clearing=is_late)
    episode = replace(
        scenario.sample(0), price_forecast=np.full(72, 9), clears_late=np.arange(72) % 24 == 23
    )
    actions = np.random.default_rng(0).uniform(0, 1, (72, 25))
    if kind == "vector":
        env, actions = WindStorageVectorEnv(2, scenario), actions[:, None].repeat(2, 1)
    else:
        env = WindStorageEnv(scenario)
        env = ws.ShapedReward(env, "forward") if kind == "shaped" else env

    def shown_at(price):
        prices = np.where(np.arange(72) == 47, price, episode.forward_price)
        return trace(env, replace(episode, forward_price=prices), actions)

    differs = (shown_at(1) != shown_at(-1)).any(1)
    clearing = 10 + 3 + 24 * is_late
    assert differs.argmax() == clearing - 1  # whose step returns the observation of `clearing`


class Scripted:
    def __init__(self, actions):
        self.actions = actions

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.actions[state or 0], (state or 0) + 1


@given(with_terms(scenarios()), episodes(), seeds)
@settings(max_examples=40)
@pytest.mark.filterwarnings("ignore:An episode of")
def test_the_envs_return_is_the_score_and_the_sum_of_the_parts(scenario, episode, seed):
    actions = np.random.default_rng(seed).uniform(-1, 1, (24, scenario.actions.size))
    run = ws.rollout(scenario, Scripted(actions), episode)
    env = WindStorageEnv(scenario)
    env.reset(options={"episode": episode})
    _, rewards, _, _, infos = zip(*map(env.step, actions), strict=True)
    assert scenario.reward_scale * run.discounts @ rewards == pytest.approx(run.score, abs=1e-3)
    for name, values in run.by_delivery().items():
        paid = sum(info.get(name, 0) for info in infos)
        assert paid == pytest.approx(values.sum(), abs=1e-3)
    for info in infos:
        parts = sum(sign * info.get(name, 0) for name, sign in PROFIT_PARTS.items())
        assert parts == pytest.approx(info["profit"], abs=1e-3)

    export = episode.wind - run.steps["spilled"] - run.steps["drawn"]
    assert (export <= scenario.export_limit * scenario.step_hours + 1e-6).all()
    if scenario.limit_price is not None:
        by_battery = np.maximum(-run.steps["drawn"], 0)
        assert (export <= by_battery + 1e-6)[episode.forward_price < scenario.limit_price].all()


def test_the_balancing_action_does_not_discharge_for_a_rejected_offer():
    env = gym.make("WindStorageHourly-v0", lead=1, initial_level=50, limit_price=0)
    env = ws.BalanceAction(env)
    env.reset(options={"episode": flat(wind=0, forward=-5)})
    action = [env.unwrapped.to_action(10)[0], 0]  # less than the mean output
    env.step(action)
    assert env.step(action)[4]["level"] == near(50)


def test_the_terms_stay_out_of_files_while_off_and_come_back_from_them(tmp_path):
    terms = {"premium": 3, "strike_price": 0, "strike_one_way": True, "limit_price": 0}
    terms |= {"support_at_negative_prices": False, "import_fee": 1, "export_fee": 2}
    plain = ws.load_scenario("dk1")
    assert not any(name in plain.to_toml() for name in terms)
    plain.replace(**terms).save(tmp_path / "terms.toml")
    assert ws.load_scenario(tmp_path / "terms.toml") == plain.replace(**terms)
    assert plain.replace(limit_price=0).replace(limit_price="none") == plain


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("premium", -1),
        ("strike_price", np.nan),
        ("strike_price", True),
        ("strike_one_way", True),
        ("support_at_negative_prices", "no"),
        ("limit_price", "0"),
        ("limit_price", np.inf),
        ("import_fee", -1),
        ("export_fee", None),
    ],
)
def test_a_bad_term_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        ws.load_scenario("dk1", **{name: value})
