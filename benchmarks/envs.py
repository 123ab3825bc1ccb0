"""Steps per second beside Gymnasium's own envs, resets included: python benchmarks/envs.py"""

from collections.abc import Callable

from peers import compare  # isort: skip

import gymnasium as gym

import wind_storage_env  # noqa: F401

STEPS = 4810  # ten episodes, each with the step that resets it


def single(env_id: str) -> Callable[[], None]:
    env = gym.make(env_id)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(STEPS)]

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def vector(env_id: str, size: int) -> Callable[[], None]:
    envs = gym.make_vec(env_id, size, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    actions = [envs.action_space.sample() for _ in range(37)]

    def work() -> None:
        for t in range(STEPS):
            envs.step(actions[t % 37])

    return work


if __name__ == "__main__":
    calls = (STEPS, STEPS)
    compare(
        "one env, beside Pendulum-v1", single("WindStorage-v0"), single("Pendulum-v1"), 3, calls
    )
    for size, target in ((64, 5), (1024, 1.2)):
        sides = vector("WindStorage-v0", size), vector("CartPole-v1", size)
        compare(f"{size} envs, beside CartPole-v1", *sides, target, calls)
