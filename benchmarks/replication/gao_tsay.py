"""Rows of tables 1 and 2. The paper holds one draw of the loadings for each p; here each replication
draws its own, so that the figures do not rest on one draw.
"""

from collections.abc import Iterator

import numpy as np

import curvepanel as cp

TITLE = "Gao and Tsay, tables 1 and 2: how often the count is right"
MEASURES = ("trends", "stationary factors", "their sum")
SMALL = {"trends": 2, "rank": 2}
LARGE = {"trends": 4, "rank": 6, "prominent": 2}
# Periods, the design, and the printed figures for a*w* and, where it is rerun, for aw.
CASES = [
    (200, SMALL | {"series": 6}, (0.874, 0.788, 0.908), (0.682, 0.604, 0.904)),
    (1000, SMALL | {"series": 6}, (1, 0.906, 0.906), None),
    (500, SMALL | {"series": 10}, (1, 0.740, 0.740), None),
    (200, SMALL | {"series": 20}, (0.678, 0.286, 0.406), None),
    (1000, SMALL | {"series": 20}, (1, 0.420, 0.420), None),
    (300, LARGE | {"series": 50, "delta": 0}, (0.798, 0.626, 0.770), (0.412, 0.380, 0.778)),
    (1000, LARGE | {"series": 50, "delta": 0}, (0.992, 0.928, 0.936), None),
    (500, LARGE | {"series": 100, "delta": 0}, (0.930, 0.864, 0.924), None),
    (500, LARGE | {"series": 100, "delta": 0.5}, (0.936, 0.818, 0.866), None),
]


def rows(replications: int) -> Iterator[tuple[str, str, float, float, float]]:
    for periods, design, proposed, plain in CASES:
        large = "prominent" in design
        case = f"Table {1 + large}, p = {design['series']}, n = {periods}"
        case += f", δ = {design['delta']}" if large else ""
        for name, printed, keywords in (
            ("a*w*", proposed, {}),
            ("aw", plain, {"trends": "signed", "reorder": False}),
        ):
            if printed is None:
                continue
            errors = np.empty((replications, 2))
            for seed in range(replications):
                panel = cp.simulate_unit_root_factors(periods, seed=seed, **design)
                rule = "tsay" if large else "ljung-box"
                model = cp.unit_root_factors(panel, rank=rule, screen=False, **keywords)
                errors[seed] = [int(model[count]) - design[count] for count in ("trends", "rank")]
            shares = (np.column_stack([errors, errors.sum(axis=1)]) == 0).mean(axis=0)
            for measure, figure, share in zip(MEASURES, printed, shares, strict=True):
                yield f"{case}, {name}", measure, figure, share, np.sqrt(share * (1 - share) / replications)
