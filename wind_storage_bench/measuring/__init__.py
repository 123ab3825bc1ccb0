"""The third step of a study: measuring each simulated run."""
