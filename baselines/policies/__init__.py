"""The baseline policies, one file for each. `registry` has them by name."""
