"""Forecasts for historical data, each made only from what is known at gate closure."""
