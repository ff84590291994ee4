"""Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series"."""
