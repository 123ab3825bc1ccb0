"""Train an agent in a few seconds, load it from its folder, and compare it with a baseline.

This needs the `rl` extra. If you run it again, it loads the finished agent and does not retrain.
"""

import agents
import baselines
import wind_storage_env as ws

scenario = ws.load_scenario("pjm-blocks", capacity=100)
agents.train("pathwise", scenario, steps=300_000, evaluations=3, out="runs/example", progress=True)

agent = agents.load("runs/example", scenario)
for steps, gain in zip(agent.curve["steps"], agent.curve["gain"], strict=True):
    print(f"after {steps:7,} steps, its validation gain is {gain:7,.0f}")

for policy in (agent, baselines.make("small-battery", scenario)):
    print(f"{policy.name} scores {ws.rollout(scenario, policy, seed=0).score:,.0f} on episode 0")
