"""The problem itself: the scenario, its timeline, episodes, rules and observation."""
