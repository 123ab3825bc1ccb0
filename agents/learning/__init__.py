"""Training code, which needs torch: PPO, SAC, the pathwise agent, and checkpointed runs."""
