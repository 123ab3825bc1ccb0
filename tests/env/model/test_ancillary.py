"""Selling ancillary capacity and holding it: worked cases, and the rule restated plainly."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog
from strategies import ancillary_scenarios, episodes, flat, priced, seeds, with_capacity_prices

import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv

# An ideal battery of 100 MWh in an hourly market, where a sale is for the very next step.
PLAIN = ws.load_scenario(
    "pjm-hourly",
    lead=1,
    ramp=1,
    charge_efficiency=1,
    discharge_efficiency=1,
    initial_level=50,
    ancillary_limit=20,
    breach_penalty=1000,
)
STEPS = np.arange(12.0)


def paying(up=5.0, down=2.0, **series):
    up, down = (x if x is None else np.broadcast_to(x, 12) for x in (up, down))
    return replace(flat(**series), ancillary_up_price=up, ancillary_down_price=down)


def played(episode, decisions, **overrides):
    """`info` by key, for decisions of (level, up, down)."""
    env = WindStorageEnv(PLAIN, **overrides)
    env.reset(options={"episode": episode})
    infos = [env.step(env.to_action(0, *decision))[4] for decision in decisions]
    columns = {key: [np.sum(info[key]) for info in infos] for key in infos[0]}
    return {key: pytest.approx(values, abs=1e-3) for key, values in columns.items()}


def test_offers_are_sold_at_gates_for_the_steps_of_their_contracts():
    market = {"lead": 2, "count": 3, "block": 2, "gate": 1, "ancillary_block": 2}
    info = played(paying(up=STEPS), [(50, [10, 20], [4, 0])] * 12, **market)
    # The second offer has one contract, and the second gate room for one contract.
    assert info["up_sold"] == [0, 0, 0, 10, 10, 10, 10, 20, 20, 10, 10, 0]
    assert info["down_sold"] == [0, 0, 0, 4, 4, 4, 4, 0, 0, 4, 4, 0]
    paid = {1: 10 * (3 + 4 + 5 + 6) + 20 * (7 + 8) + 4 * 4 * 2, 7: 10 * (9 + 10) + 2 * 4 * 2}
    assert info["ancillary_revenue"] == [paid.get(t, 0) for t in range(12)]
    assert info["profit"] == [paid.get(t, 0) + 100 * 20 for t in range(12)]


@pytest.mark.parametrize(
    ("prices", "settings", "sold", "revenue"),
    [
        ({"down": None}, {}, (10, 0), 50),
        ({"up": None}, {}, (0, 10), 20),
        ({}, {"ancillary_symmetric": True}, (10, 10), 50),
        ({"down": None}, {"ancillary_symmetric": True}, (10, 10), 50),
        ({}, {"participation": "none"}, (10, 10), 70),
    ],
)
def test_only_a_direction_with_a_price_is_sold(prices, settings, sold, revenue):
    info = played(paying(wind=0, **prices), [(50, 10, 10), (50, 0, 0)], **settings)
    assert (info["up_sold"], info["down_sold"]) == ([0, sold[0]], [0, sold[1]])
    assert info["ancillary_revenue"] == [revenue, 0]


@pytest.mark.parametrize(
    ("settings", "offer", "target", "level"),
    [
        ({}, (20, 0), 0, 20),
        ({}, (0, 20), 100, 80),
        ({"discharge_efficiency": 0.8, "ancillary_hours": 0.5, "reserve": 5}, (20, 0), 0, 17.5),
        ({"charge_efficiency": 0.8, "ancillary_hours": 0.5, "reserve": 5}, (0, 20), 100, 87),
        ({"power": 25}, (20, 0), 0, 45),
        ({"power": 25}, (0, 20), 100, 55),
        ({"power": 15}, (20, 0), 50, 55),  # to stop charging is to deliver
        ({"ramp": 0.1}, (20, 0), 0, 40),
        ({"export_limit": 125}, (20, 0), 0, 45),
        ({"import_limit": 0, "capacity": 300}, (0, 20), 300, 130),
        ({"ancillary_symmetric": True}, (20, 0), 100, 80),
    ],
)
def test_the_move_is_cut_to_hold_what_was_sold(settings, offer, target, level):
    info = played(paying(), [(50, *offer), (target, 0, 0)], **settings)
    assert info["level"] == [50, level]
    assert info["penalty_cost"] == [0, 0]


def test_the_step_before_a_sale_gives_nothing_away_and_buys_nothing():
    assert played(paying(), [(0, 20, 0)])["level"] == [20]
    assert played(paying(), [(100, 0, 20)])["level"] == [80]
    assert played(paying(), [(0, 20, 0)], initial_level=5)["level"] == [5]


def test_a_battery_that_was_not_ready_pays_for_one_step_and_catches_up():
    info = played(paying(), [(0, 20, 0)] * 3, initial_level=5)
    assert info["level"] == [5, 20, 20]
    assert info["unheld"] == [0, 15, 0]
    assert info["unhonoured"] == [0, 15, 0]
    assert info["penalty_cost"] == [0, 15_000, 0]


def test_a_leak_is_made_up():
    info = played(paying(), [(20, 20, 0), (0, 0, 0)], retention=0.5, initial_level=40)
    assert (info["level"], info["drawn"], info["unheld"]) == ([20, 20], [0, 10], [0, 0])


@pytest.mark.parametrize(
    ("settings", "unheld"),
    [
        ({"ancillary_hours": 5}, 10 + 10),
        ({"ancillary_hours": 5, "ancillary_symmetric": True}, 10),
        ({"power": 8}, 4 + 20),  # charging at 8 MW holds 16 upward, and nothing downward
        ({"power": 8, "ancillary_symmetric": True}, 12),
        ({"export_limit": 30, "import_limit": 0}, 10),
    ],
)
def test_what_no_move_can_hold_pays_the_penalty(settings, unheld):
    info = played(paying(), [(50, 20, 20), (50, 0, 0)], **settings)
    assert info["unheld"] == [0, unheld]
    assert info["penalty_cost"] == [0, 1000 * unheld]


def test_payment_and_penalty_go_by_the_hour():
    quarters = {"driver": Hourless(), "step_hours": 0.25, "power": 20}
    info = played(paying(), [(50, 20, 0), (0, 0, 0)], **quarters)
    assert (info["ancillary_revenue"], info["level"]) == ([25, 0], [50, 50])
    info = played(paying(), [(0, 20, 0), (0, 0, 0)], **quarters, initial_level=0)
    assert info["unheld"] == [0, 5]


class Hourless:
    """A driver for any length of step, which says nothing of capacity."""

    def statistics(self, scenario):
        return ws.Statistics(np.full((4, 1), 50), np.full((4, 1), 10))

    sample = describe = future = statistics  # never called here


@pytest.mark.parametrize(("wind", "spilled"), [(70, 0), (90, 10), (130, 50)])
def test_wind_is_spilled_to_leave_the_connection_room(wind, spilled):
    info = played(paying(wind=wind), [(50, 20, 0), (50, 0, 0)], export_limit=100)
    assert info["spilled"] == [max(wind - 100, 0), spilled]
    assert (info["level"], info["unheld"]) == ([50, 50], [0, 0])


def test_curtailment_stops_where_downward_capacity_needs_the_export():
    info = played(paying(buy=-1, sell=-2), [(50, 0, 20), (50, 0, 0)], curtail=True, import_limit=0)
    assert info["spilled"] == [100, 80]


def test_capacity_comes_before_the_trade_limit():
    info = played(paying(wind=25), [(50, 0, 20), (50, 0, 0)], trade_limit=0)
    assert (info["level"], info["unheld"], info["unhonoured"]) == ([75, 80], [0, 0], [0, 20])


def test_aiming_at_the_very_level_that_is_needed_costs_nothing():
    env = WindStorageEnv(PLAIN, initial_level=0, discharge_efficiency=0.95)
    for up in np.linspace(1, 20, 40):
        env.reset(options={"episode": paying()})
        infos = [env.step(env.to_action(0, up / 0.95, up))[4] for _ in range(2)]
        assert infos[1]["penalty_cost"] == 0


def most_that_is_held(scenario, before, wind, sold, drawn, export):
    """The MW up and down that a step holds, from the manual's conditions alone."""
    hours = scenario.step_hours
    usable = scenario.capacity - 2 * scenario.reserve
    stored = before - scenario.reserve
    move = (
        drawn * scenario.charge_efficiency if drawn > 0 else drawn / scenario.discharge_efficiency
    )
    levels = (stored, scenario.retention * stored + move)
    lowest = min(-scenario.import_limit * hours, wind)
    up = min(
        sold[0],
        scenario.power + drawn / hours,
        scenario.export_limit - export / hours,
        min(levels) * scenario.discharge_efficiency / scenario.ancillary_hours,
    )
    down = min(
        sold[1],
        scenario.power - drawn / hours,
        (export - lowest) / hours,
        (usable - max(levels)) / scenario.charge_efficiency / scenario.ancillary_hours,
    )
    return (min(up, down),) * 2 if scenario.ancillary_symmetric else (up, down)


def random_steps(scenario, episode, seed):
    """Each step's level at its start, its wind and its `info`, under random actions."""
    env = WindStorageEnv(scenario)
    rng = np.random.default_rng(seed)
    _, info = env.reset(options={"episode": episode})
    for wind in episode.wind:
        before = info["level"]
        observation, _, _, _, info = env.step(rng.uniform(-1.5, 1.5, env.action_space.shape))
        assert observation in env.observation_space
        yield before, wind, info


@given(ancillary_scenarios(), episodes(), seeds)
def test_what_was_sold_is_held_or_paid_for(scenario, episode, seed):
    episode = priced(episode, seed)
    hours = scenario.step_hours
    rounding = 2e-6 * hours * (45 + scenario.capacity / scenario.ancillary_hours)
    paid = earned = 0.0
    for t, (before, wind, info) in enumerate(random_steps(scenario, episode, seed)):
        sold = np.array([info["up_sold"], info["down_sold"]])
        export = wind - info["spilled"] - info["drawn"]
        held = most_that_is_held(scenario, before, wind, sold, info["drawn"], export)
        # No limit of the battery or the grid was passed for the sake of it.
        assert min(held) > -1e-7
        move = info["level"] - scenario.reserve - scenario.retention * (before - scenario.reserve)
        assert abs(move) <= scenario.ramp * scenario.capacity + 1e-7
        assert 0 <= info["spilled"] <= max(wind, 0)

        sales = 1 if scenario.ancillary_symmetric else 2
        assert info["unheld"] == pytest.approx(hours * (sold - held)[:sales].sum(), abs=rounding)
        assert info["unhonoured"] >= info["unheld"]
        if scenario.unmet_load_factor == 1:
            assert info["penalty_cost"] == pytest.approx(10_000 * info["unhonoured"])
        prices = np.array([episode.ancillary_up_price[t], episode.ancillary_down_price[t]])
        earned += hours * (sold * prices)[:sales].sum()
        paid += info["ancillary_revenue"]
    assert paid == pytest.approx(earned, abs=1e-6)


def best_by_program(scenario, before, wind, sold, goal, least_up=0.0):
    """The most of `goal`, which weighs the MW held up and down: an LP for each sign of move."""
    hours = scenario.step_hours
    charging = scenario.charge_efficiency
    discharging = scenario.discharge_efficiency
    stored = before - scenario.reserve
    kept = scenario.retention * stored
    usable = scenario.capacity - 2 * scenario.reserve
    power = scenario.power * hours
    export_limit = scenario.export_limit * hours
    ramp = scenario.ramp * scenario.capacity
    energy = scenario.ancillary_hours / discharging
    room = scenario.ancillary_hours * charging
    crowding = np.clip((wind - export_limit) / (scenario.ancillary_limit * hours) + 1, 0, 1)
    spare = min(max(wind - export_limit, 0) + crowding * hours * sold[0], max(wind, 0))

    best = -np.inf
    for gain, drawn in (
        (charging, (0, ramp / charging)),
        (1 / discharging, (-ramp * discharging, 0)),
    ):
        rows = [  # of up, down, drawn and spill, then the bound
            (hours, 0, -1, 0, power),
            (0, hours, 1, 0, power),
            (hours, 0, -1, -1, export_limit - wind),
            (0, hours, 1, 1, wind - min(-scenario.import_limit * hours, wind)),
            (energy, 0, 0, 0, stored),
            (energy, 0, -gain, 0, kept),
            (0, room, 0, 0, usable - stored),
            (0, room, gain, 0, usable - kept),
        ]
        if scenario.ancillary_symmetric:
            rows += [(1, -1, 0, 0, 0), (-1, 1, 0, 0, 0)]
        table = np.array([row for row in rows if row[-1] < np.inf])
        bounds = [(least_up, sold[0]), (0, sold[1]), drawn, (0, spare)]
        found = linprog([-goal[0], -goal[1], 0, 0], table[:, :4], table[:, 4], bounds=bounds)
        if found.success:
            best = max(best, -found.fun)
    return best


@given(ancillary_scenarios(), episodes(), seeds)
def test_no_move_would_have_held_more(scenario, episode, seed):
    scenario = scenario.replace(curtail=False)
    steps = random_steps(scenario, priced(episode, seed), seed)
    breaches = [step for step in steps if step[2]["unheld"]]
    for before, wind, info in breaches[:: max(len(breaches) // 2, 1)]:
        sold = (info["up_sold"], info["down_sold"])
        up = best_by_program(scenario, before, wind, sold, (1, 0))
        missing = sold[0] - up
        if not scenario.ancillary_symmetric:
            missing += sold[1] - best_by_program(
                scenario, before, wind, sold, (0, 1), max(up - 1e-9, 0)
            )
        assert info["unheld"] == pytest.approx(missing * scenario.step_hours, abs=1e-4)


@given(ancillary_scenarios(), episodes(), seeds)
def test_with_no_limit_or_no_offer_nothing_changes(scenario, episode, seed):
    unlimited = scenario.replace(ancillary_limit=0)
    released = unlimited.replace(
        driver=scenario.driver.base, ancillary_hours=1, ancillary_block=1, ancillary_symmetric=False
    )
    envs = [WindStorageEnv(each) for each in (released, unlimited, scenario)]
    for env, shown in zip(envs, (episode, *[priced(episode, seed)] * 2), strict=True):
        env.reset(options={"episode": shown})
    assert unlimited.rules == released.rules
    no_offers = np.full(scenario.actions.size - released.actions.size, -1)
    for action in np.random.default_rng(seed).uniform(-1.5, 1.5, (24, released.actions.size)):
        wanted = envs[0].step(action)
        np.testing.assert_equal(envs[1].step(action), wanted)
        info = envs[2].step(np.concatenate([action, no_offers]))[4]
        for key, value in wanted[4].items():
            assert info[key] == pytest.approx(value, abs=1e-6)


def test_shaping_changes_every_policys_return_alike():
    scenario = with_capacity_prices(PLAIN).replace(episode_steps=20, count=3, power=15)
    env = ws.ShapedReward(WindStorageEnv(scenario))
    changes = []
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, 20, scenario.actions.size)):
        env.reset(seed=0)
        steps = [env.step(action) for action in actions]
        bonuses = [step[1] - step[4]["profit"] / scenario.reward_scale for step in steps]
        changes.append(bonuses @ scenario.discount ** np.arange(20))
    assert changes == pytest.approx([changes[0]] * 3)


def test_balancing_leaves_the_offers_alone():
    env = ws.BalanceAction(WindStorageEnv(PLAIN))
    env.reset(options={"episode": paying()})
    assert env.action(np.array([0.0, 0.0, 0.5, -0.25])).tolist() == [0, 1, 0.5, -0.25]


def test_without_a_battery_there_is_no_such_market():
    scenario = PLAIN.replace(ancillary_hours=2, ancillary_symmetric=True)
    assert scenario.without_battery() == PLAIN.replace(ancillary_limit=0).without_battery()
    assert scenario.without_battery().actions.size == 2


def test_the_settings_survive_a_file(tmp_path):
    scenario = PLAIN.replace(
        count=4, ancillary_hours=0.5, ancillary_block=2, ancillary_symmetric=True
    )
    scenario.save(tmp_path / "market.toml")
    assert ws.load_scenario(tmp_path / "market.toml") == scenario


def test_offers_follow_the_level_in_the_action():
    scenario = PLAIN.replace(count=3, ancillary_block=2, max_contract=10)
    assert scenario.to_action(10, 50).tolist() == [1, 1, 1, 0, -1, -1, -1, -1]
    assert scenario.to_action(0, 0, [5, 99], 10)[4:].tolist() == [-0.5, 1, 0, 0]
    assert scenario.to_action(0, 0, [5, 5, 20])[4:6].tolist() == [-0.5, 1]
    batch = scenario.to_action(0, [0, 0, 0], up=[0, 10, 20])
    assert batch[:, scenario.actions.up].tolist() == [[-1, -1], [0, 0], [1, 1]]
    assert scenario.replace(ancillary_symmetric=True).to_action(0, 0, 10)[4:].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("settings", "offers", "message"),
    [
        ({"ancillary_limit": 0}, (5, 0), "no ancillary market"),
        ({"ancillary_symmetric": True}, (0, 5), "one offer stands for both"),
        ({"count": 4, "ancillary_block": 2}, ([1, 2, 3, 3], 0), "up must be flat"),
        ({"count": 4, "ancillary_block": 2}, (0, [1, 2, 3]), "down must be one number or 2 or 4"),
    ],
)
def test_offers_that_do_not_fit_the_market_are_refused(settings, offers, message):
    with pytest.raises(ValueError, match=message):
        PLAIN.replace(**settings).to_action(0, 0, *offers)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ancillary_limit", -1),
        ("ancillary_limit", np.inf),
        ("ancillary_hours", 0),
        ("ancillary_block", 0),
        ("ancillary_block", 1.5),
        ("ancillary_block", 2),
        ("ancillary_symmetric", "yes"),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        PLAIN.replace(**{name: value})


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_rendering_shows_what_was_sold(mode):
    def rendered(up):
        env = WindStorageEnv(PLAIN, mode, lead=3)
        env.reset(options={"episode": paying()})
        for _ in range(4):
            env.step(env.to_action(0, 50, up))
        return env.render()

    assert not np.array_equal(rendered(20), rendered(0))
