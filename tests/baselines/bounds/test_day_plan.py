"""The duals that an auction's penalty reads, against finite differences."""

import numpy as np

import wind_storage_env as ws
from baselines.bounds.penalty import auction


def test_a_plans_duals_are_the_slopes_of_its_profit_in_the_wind():
    scenario = ws.load_scenario("dk1", imbalance_fee=2)
    above, below = np.array(auction.usual_spreads(scenario)) + scenario.imbalance_fee
    rng = np.random.default_rng(0)
    wind, bids = rng.uniform(0, 60, (2, 50, 12))
    forward = rng.uniform(20, 90, (50, 12))

    def profit(wind):
        plan = auction.best_plan(scenario, wind, forward, bids)
        imbalance = wind + plan[..., auction.DELIVERED] - plan[..., auction.DRAWN] - bids
        return np.minimum((forward + above) * imbalance, (forward - below) * imbalance).sum(1)

    slopes = [(profit(wind + nudge) - profit(wind)) / 1e-4 for nudge in 1e-4 * np.eye(12)]
    found = auction.duals(scenario, wind, forward, bids).generated
    np.testing.assert_allclose(found, np.transpose(slopes), atol=1e-4)
