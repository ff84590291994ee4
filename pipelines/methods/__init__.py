"""A folder or file for each method."""

# The modules that each declare a `SPEC`.
METHODS = [
    ".principal_factors.method",
    ".lagged_factors.functional",
    ".lagged_factors.scalar",
    ".predictive_factors.method",
    ".unit_root_factors.method",
    ".stochastic_trends.method",
    ".auto.method",
]
