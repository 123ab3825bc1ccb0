"""Forecasts that are learned from a record's past, and refitted as it is simulated."""
