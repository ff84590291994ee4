"""Forecast rules, bands and baselines."""
