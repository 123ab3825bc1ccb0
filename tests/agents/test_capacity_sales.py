import warnings

import numpy as np
import pytest
from strategies import with_capacity_prices

import agents
import wind_storage_env as ws
from agents.encoding.interface import Interface, design_for

MARKETS = [
    ("dk1", {"ancillary_limit": 20}),
    ("dk1", {"ancillary_limit": 200, "ancillary_hours": 4, "ancillary_block": 5}),
    ("dk1", {"ancillary_limit": 20, "ancillary_symmetric": True, "count": 12, "block": 2}),
    ("pjm-hourly", {"ancillary_limit": 10, "ancillary_hours": 3}),
    ("pjm-hourly", {"ancillary_limit": 20, "lead": 1, "ramp": 0.1, "retention": 0.95}),
    ("pjm-hourly", {"ancillary_limit": 20, "export_limit": 12, "import_limit": 8}),
    ("dk1", {"ancillary_limit": 20, "trade_limit": 100}),
]


def market(name, overrides):
    return with_capacity_prices(ws.load_scenario(name)).replace(episode_steps=96, **overrides)


class RandomOutputs:
    def __init__(self, scenario):
        settings = {"reach": 0.5, "band_reach": 2.0, "lookahead": 8}
        self.interface = Interface.of(scenario, settings, False, design_for(scenario))
        self.rng = np.random.default_rng(0)

    def predict(self, observation, **_):
        decoded = self.interface.inputs.decode(observation[None])
        outputs = self.rng.uniform(-1, 1, (1, self.interface.outputs.size))
        return self.interface.outputs.actions(decoded, outputs)[0], None


@pytest.mark.parametrize(("name", "overrides"), MARKETS)
def test_whatever_a_network_offers_is_held(name, overrides):
    scenario = market(name, overrides)
    steps = ws.rollout(scenario, RandomOutputs(scenario), seed=0).steps
    assert steps["up_sold"].max() > 5
    assert steps["down_sold"].max() > 5
    assert steps["unheld"].sum() == 0


@pytest.mark.parametrize(("algorithm", "which"), [("ppo", 0), ("sac", 2), ("ppo", 3)])
def test_an_agent_for_ancillary_capacity_trains_and_is_read_back(
    quick_train, tmp_path, algorithm, which
):
    scenario = market(*MARKETS[which])
    trained = quick_train(algorithm, scenario, evaluations=1)
    trained.save(tmp_path / "agent.npz")
    with warnings.catch_warnings(action="error"):
        loaded = agents.load(tmp_path / "agent.npz")
    observations = np.random.default_rng(0).normal(size=(20, len(scenario.observations.names)))
    np.testing.assert_array_equal(loaded.predict(observations)[0], trained.predict(observations)[0])
    assert ws.rollout(scenario, trained, seed=0).steps["ancillary_revenue"].sum() > 0


def test_pathwise_refuses_ancillary_capacity(quick_train):
    with pytest.raises(ValueError, match=r"does not handle ancillary_limit\. Train ppo or sac"):
        quick_train("pathwise", market(*MARKETS[0]))
