"""How often each method finds what was planted and nothing else, with its defaults. Prints Markdown."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import curvepanel as cp
from curvepanel.ops.types import Array

Right = Callable[[Array], bool]
WILD = 137, 7  # the period and series of the curve that is off


class Design(NamedTuple):
    """Series of four coordinates: noise, plus common random walks and factors with normal loadings."""

    series: int
    periods: int = 300
    memory: float = 0.0  # of the noise, an AR(1) in each coordinate
    walks: int = 0
    step: float = 1.0  # of the walks
    factors: tuple[float, ...] = ()  # the sizes of factor curves, which are AR(1) with coefficient 0.5
    spread: float = 0.0  # the standard deviation of the logarithms of the series' sizes
    garch: bool = False  # each coordinate of the noise has its own GARCH(1, 1), with 0.2 and 0.79
    missing: float = 0.0  # the share of curves, at random
    late: int = 0  # series that list after 13/30 of the periods; as many end after 2/3
    halted: bool = False  # each series lacks a fifth of the periods, in one stretch
    off: float = 0.0  # standard deviations, of one curve

    def draw(self, seed: int) -> Array:
        random, (series, periods) = np.random.default_rng(seed), self[:2]
        values, variance = random.normal(size=(100 + periods, series, 4)), 1
        for row in values if self.garch else ():
            row *= np.sqrt(variance)
            variance = 0.01 + 0.2 * row**2 + 0.79 * variance
        values = np.array(lfilter([1], [1, -self.memory], values, axis=0))[100:]
        walks = self.step * random.normal(size=(periods, self.walks)).cumsum(axis=0)
        values += np.tensordot(walks, random.normal(size=(self.walks, series, 4)), 1)
        factors = lfilter([1], [1, -0.5], random.normal(size=(periods, len(self.factors), 4)), axis=0)
        values += (random.normal(size=(series, len(self.factors))) * self.factors) @ factors
        values *= np.exp(self.spread * random.normal(size=(series, 1)))
        if self.off:
            values[WILD] += self.off * values[:, WILD[1]].std()
        values[random.random((periods, series)) < self.missing] = np.nan
        values[: 13 * periods // 30, : self.late] = values[2 * periods // 3 :, series - self.late :] = np.nan
        for own in values.swapaxes(0, 1) if self.halted else ():
            own[(start := random.integers(4 * periods // 5)) : start + periods // 5] = np.nan
        return values


def finds(method: Callable[..., xr.Dataset], name: str, count: int) -> Right:
    return lambda values: int(method(values)[name]) == count


def trends(count: int) -> dict[str, Right]:
    """The tests for stationary factors come after the count of trends, and take most of the time."""
    return {
        f"`stochastic_trends`: {count}": finds(cp.stochastic_trends, "trends", count),
        f"`unit_root_factors`: {count}": finds(partial(cp.unit_root_factors, rank=0), "trends", count),
    }


def principal(count: int) -> dict[str, Right]:
    return {f"`principal_factors`: {count}": finds(cp.principal_factors, "rank", count)}


def all_say(words: str, attribute: str) -> Right:
    """Whether each of the papers' methods has the words in that attribute."""
    methods = (
        cp.stochastic_trends,
        cp.unit_root_factors,
        cp.predictive_factors,
        cp.functional_factors,
        cp.scalar_factors,
    )
    return lambda values: all(words in method(values).attrs[attribute] for method in methods)


def no_discovery(values: Array) -> bool:
    return not cp.predictive_factors(values, each=True)["dependent"].any()


NOTHING = {"all five: no dynamics": all_say("No dynamics", "conclusion")}
NAMED = {"all five name it": all_say(f"series {WILD[1]} in period {WILD[0]} ", "warnings")}
# Each row is a design, and the checks of its right answers.
ROWS: dict[str, tuple[Design, dict[str, Right]]] = {
    "120 series, AR(1) with 0.35": (Design(120, memory=0.35), trends(0) | principal(0)),
    "120 series, AR(1) with 0.35, two walks": (Design(120, memory=0.35, walks=2), trends(2)),
    "24 series, two walks; one lists late, one ends early": (Design(24, walks=2, late=1), trends(2)),
    "White noise, very unequal sizes, 15% missing": (
        Design(60, spread=2, missing=0.15),
        trends(0) | principal(0) | NOTHING,
    ),
    "Three factors, one five times the others": (Design(40, factors=(5, 1, 1)), principal(3)),
    "Three factors, very unequal sizes": (Design(40, factors=(1, 1, 1), spread=2), principal(3)),
    "Three factors, a curve off by 500": (Design(40, factors=(1, 1, 1), off=500), principal(3) | NAMED),
    "White noise with GARCH": (Design(40, garch=True), NOTHING | {"`each`: no discovery": no_discovery}),
}
NEIGHBOURS: dict[str, tuple[Design, dict[str, Right]]] = {
    "120 series, AR(1) with 0.7": (Design(120, memory=0.7), trends(0)),
    "120 series, AR(1) with 0.7, two walks": (Design(120, memory=0.7, walks=2), trends(2)),
    "1,000 series, 100 periods, AR(1) with 0.35": (Design(1000, 100, memory=0.35), trends(0)),
    "120 series, two walks with steps of 0.15": (Design(120, walks=2, step=0.15), trends(2)),
    "60 series, two walks, very unequal sizes": (Design(60, walks=2, spread=2), trends(2)),
    "24 series, two walks, 15% missing": (Design(24, walks=2, missing=0.15), trends(2)),
    "24 series, two walks, each halted for 60 periods": (Design(24, walks=2, halted=True), trends(2)),
    "24 series, two walks; ten list late, ten end early": (Design(24, walks=2, late=10), trends(2)),
    "24 series, AR(1) with 0.35, each halted": (Design(24, memory=0.35, halted=True), trends(0)),
}


def times_right(design: Design, right: Right, runs: int) -> int:
    return sum(right(design.draw(seed)) for seed in range(runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="only designs whose names hold one of these")
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cp.ModelWarning)
    print(f"| Design | Right answer, and how often in {arguments.runs} runs |\n|---|---|")
    for name, (design, checks) in (ROWS | NEIGHBOURS).items():
        if any(words in name for words in arguments.words):
            with threadpool_limits(1):  # the matrices are small
                found = [f"{what} ({times_right(design, checks[what], arguments.runs)})" for what in checks]
            print(f"| {name} | {'; '.join(found)} |", flush=True)


if __name__ == "__main__":
    main()
