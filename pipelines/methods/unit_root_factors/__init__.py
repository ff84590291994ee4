"""Gao and Tsay, "Modeling high-dimensional unit-root time series"."""
