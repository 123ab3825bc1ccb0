"""All that needs torch: PPO, SAC, the pathwise agent, the torch twin, and checkpoints."""
