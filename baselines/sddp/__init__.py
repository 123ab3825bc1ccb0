"""Stochastic dual dynamic programming (SDDP): value functions approximated by cutting planes."""
