"""Stochastic dual dynamic programming: value functions made of cutting planes."""
