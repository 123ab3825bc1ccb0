"""The conversion between an env and a policy network: features in, and actions out."""
