"""The scored period of be-2025 under `steering`, beside `schedule`.

    python benchmarks/steering.py

Each time includes building the policy, which for `steering` fits its model of the spread.
"""

from collections.abc import Callable

from peers import compare  # isort: skip

import baselines
import wind_storage_env as ws


def backtest(scenario: ws.Scenario, policy: str) -> Callable[[], object]:
    period = scenario.sample(0)
    return lambda: ws.rollout(scenario, baselines.make(policy, scenario), period)


if __name__ == "__main__":
    belgium = ws.load_scenario("be-2025")
    ours, peer = backtest(belgium, "steering"), backtest(belgium, "schedule")
    compare("be-2025 under steering, beside schedule", ours, peer, 1 / 8, rounds=2)
