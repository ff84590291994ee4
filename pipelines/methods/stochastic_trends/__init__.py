"""Nielsen, Seo and Seong's tests for the number of stochastic trends in curves."""
