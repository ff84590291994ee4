"""Otto and Salish, "Approximate factor models for functional time series"."""
