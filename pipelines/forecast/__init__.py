"""Forecasts, their bands, and backtests."""
