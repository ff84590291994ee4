"""Periods and points."""
