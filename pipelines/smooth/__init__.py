"""Observations to curves."""
