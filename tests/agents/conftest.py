import pytest

import agents

QUICK = {"evaluations": 2, "evaluation_episodes": 2, "num_envs": 8, "width": 16}


@pytest.fixture(scope="session")
def quick_train():
    """`agents.train` on a budget of a fraction of a second."""
    pytest.importorskip("stable_baselines3")
    budgets = {
        "ppo": {"steps": 256},
        "sac": {"steps": 128, "batch_size": 16},
        "pathwise": {"steps": 256, "stride": 16},
    }

    def train(algorithm, scenario, **options):
        return agents.train(algorithm, scenario, **{**QUICK, **budgets[algorithm], **options})

    return train
