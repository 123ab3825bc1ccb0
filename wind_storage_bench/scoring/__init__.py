"""From a user's policy to a measured run."""
