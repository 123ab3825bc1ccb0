"""Scenarios as files: the built-in ones, and loading and saving any."""
