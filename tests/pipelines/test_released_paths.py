"""A user's own method, written as the first release's guide showed."""

import numpy as np
import pytest

import curvepanel as cp
from curvepanel.pipelines.panel import as_panel
from curvepanel.pipelines.registry import Count, checked
from curvepanel.pipelines.results import model_result
from curvepanel.pipelines.scores import principal_scores
from curvepanel.pipelines.source import Curves


@checked
def principal_components(curves: Curves, *, rank: Count = 3):
    panel = as_panel(curves)
    scores = principal_scores(panel, rank)
    loadings, signs = scores.lift(np.eye(rank))
    variables = {
        "rank": rank,
        "eigenvalues": ("factor", scores.squares / panel.shape[0]),
        "loadings": (("series", "basis", "factor"), loadings),
        "factors": (("time", "factor"), scores.values * signs),
    }
    return model_result(
        panel,
        "principal-components",
        {"rank": rank},
        variables,
        {"factor": np.arange(1, rank + 1)},
        conclusion=f"{rank} components, as given.",
        evidence=[["eigenvalues"]],
    )


def test_it_still_fits_and_draws():
    values = np.random.default_rng(0).normal(size=(30, 4, 6))
    model = principal_components(values, rank="2")
    flat = values.reshape(30, -1)
    np.testing.assert_allclose(model.eigenvalues, np.linalg.eigvalsh(np.cov(flat.T, bias=True))[:-3:-1])
    assert {"eigenvalues", "loadings-1", "factors"} <= set(cp.figures(model))
    with pytest.raises(cp.InputError, match="principal_components: rank cannot be 0"):
        principal_components(values, rank=0)


def test_arguments_are_converted_or_refused_by_name():
    assert cp.simulate_stochastic_trends("50").sizes["time"] == 50
    with pytest.raises(cp.InputError, match="periods cannot be 'many'"):
        cp.simulate_stochastic_trends("many")
