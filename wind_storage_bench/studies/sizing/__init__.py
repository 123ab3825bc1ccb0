"""Sizing a battery: the grid of sizes, their simulations, and the search for the best."""
