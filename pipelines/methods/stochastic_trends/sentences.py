"""What a model says of its count."""

from ....ops.methods.stochastic_trends import Settings, TrendFit, top_down
from ...config.words import counted

CROWDED = 4  # periods a component, below which T_K finds trends in noise
SHORT = 60  # periods, below which the tests seldom reject even for white noise


def how_counted(settings: Settings) -> str:
    if settings.trends is not None:
        return "as given"
    name = "CKP" if settings.test == "CKP" else f"T_{settings.test}"
    return f"by {name} tests from the top down at the {100 * settings.alpha:g}% level"


def open_ended(settings: Settings) -> str:
    if settings.test == "CKP":
        return 'CKP has little power there. Use test = "K".'
    return "there may be more trends, or too few periods to tell."


def weakness(settings: Settings, components: int, periods: int) -> list[str]:
    """Why trends that were found may be none."""
    if settings.trends is not None:
        return []
    if settings.test.startswith("K") and settings.components != "auto" and CROWDED * components > periods:
        return [
            f"Among {components:,} dimensions over {periods:,} periods, T_K finds trends even in noise. "
            f'Check the count with test = "C" or with fewer components.'
        ]
    if periods < SHORT:
        return [f"With {periods} periods the tests seldom reject, so the count may be too high."]
    return []


def passed_over(fit: TrendFit, settings: Settings) -> list[str]:
    """Why a null that stands is not the count."""
    standing = int(top_down(fit.p_value, settings.alpha))
    if settings.trends is not None or standing <= fit.trends:
        return []
    return [
        f"The null of {counted(standing, 'trend')} stands for want of power: "
        f"{counted(fit.plausible, 'direction')} at most can be as slow as random walks."
    ]
