import numpy as np
import pytest
from strategies import with_capacity_prices

import wind_storage_env as ws

pytest.importorskip("stable_baselines3")

from agents.learning.reward_shaping import SharedEpisodeVecEnv


def played(scenario, actions, hindsight):
    """The shaped rewards and the env's own, by step and env, with all envs on one episode."""
    shaped = SharedEpisodeVecEnv(scenario, actions.shape[1], 1, hindsight=hindsight)
    plain = ws.vector.WindStorageVectorEnv(actions.shape[1], scenario)
    options = {"episode": scenario.sample(0)}
    shaped.set_options(options)
    shaped.reset()
    plain.reset(options=options)
    return np.array([[envs.step(action)[1] for action in actions] for envs in (shaped, plain)])


@pytest.mark.parametrize("hindsight", [False, True])
@pytest.mark.parametrize("symmetric", [False, True])
def test_shaping_moves_every_policys_return_alike(hindsight, symmetric):
    scenario = with_capacity_prices(ws.load_scenario("dk1")).replace(
        episode_steps=60,
        discount=0.98,
        ancillary_limit=10,
        ancillary_symmetric=symmetric,
        breach_penalty=100,
    )
    actions = np.random.default_rng(0).uniform(-1, 1, (60, 4, scenario.actions.size))
    shaped, plain = 0.98 ** np.arange(60) @ played(scenario, actions, hindsight)
    assert np.ptp(plain) > 0.1
    assert np.ptp(shaped - plain) < 1e-4


def test_capacity_is_paid_as_it_is_held():
    scenario = with_capacity_prices(ws.load_scenario("dk1")).replace(
        episode_steps=48, ancillary_limit=10
    )
    both = [scenario.to_action(0, 50, up=up) for up in (0, 10)]
    shaped, _ = played(scenario, np.tile(both, (48, 1, 1)), hindsight=False)
    paid = (shaped[:, 1] - shaped[:, 0]) * scenario.reward_scale
    prices = scenario.sample(0).ancillary_up_price
    np.testing.assert_allclose(paid, 10 * prices * (np.arange(48) >= 24), atol=0.01)


def test_in_hindsight_a_contract_under_one_price_is_settled_at_its_gate():
    scenario = ws.load_scenario("building", episode_steps=36, trade_limit=np.inf)
    both = [scenario.to_action(contract, 0.5) for contract in (0, 0.04)]
    shaped, plain = played(scenario, np.tile(both, (36, 1, 1)), hindsight=True)
    at_the_gate = np.arange(36) == scenario.gate
    earned = (plain[:, 1] - plain[:, 0]).sum()
    np.testing.assert_allclose(shaped[:, 1] - shaped[:, 0], earned * at_the_gate, atol=1e-5)
