"""Robust principal components of the series within a period, with a tested rank."""
