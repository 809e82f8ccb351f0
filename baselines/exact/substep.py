"""What it is worth that the model dates a failure at the end of its sub-step."""

import math

from cbm_gym.model.costs import periods_ahead
from cbm_gym.model.scenario import MAX_SUBSTEPS, Scenario
from cbm_gym.support.formatting import upper_limit

_SAFETY = 2  # the advised sub-step leaves a bias this many times below what it exceeded
# A bias below this share of the cost is not worth a warning. It is a tenth of the error at which a
# solve on a grid aims, though the solver on counts states errors that are smaller still.
_NEGLIGIBLE = 1e-4


class SubstepWarning(UserWarning):
    """The length of the sub-steps moves a solution's cost by more than its stated error."""


def dating_bias(scenario: Scenario, failures: float) -> float:
    """About how much more downtime costs if failures are dated when they happen.

    A failure comes half a sub-step early on average, and the best policy's change is of second
    order. `failures` are discounted from the inspections that find them, so the bias is

        c_d × (Σ h² / 2δ) × failures × mean(e^(−rt)) / γ,    for t within a period.
    """
    if failures == 0 or scenario.discount == 0:
        return 0.0
    lengths, interval = scenario.substep_lengths, scenario.interval
    early = float(lengths @ lengths) / (2 * interval)
    mean_discount = 1 / (periods_ahead(scenario) * scenario.discount_rate * interval)
    return scenario.costs.downtime * early * failures * mean_discount / scenario.discount


def dating_advice(scenario: Scenario, bias: float, cost: float, error: float) -> str:
    """A sentence on a `bias` that matters beside the `error`, with the `substep` that mends it."""
    tolerated = max(error, _NEGLIGIBLE * cost)
    if bias <= tolerated:
        return ""
    share = f" ({100 * bias / cost:.2g}%)" if bias < cost else ""
    problem = (
        f"the model dates a failure at the end of its sub-step, which lowers the cost of "
        f"{scenario.name} by about {bias:.2g}{share}, more than its stated "
        f"error of {upper_limit(error)}"
    )
    wanted = float(scenario.substep_lengths[0]) * tolerated / bias / _SAFETY
    shortest = scenario.interval / MAX_SUBSTEPS
    if wanted < _SAFETY * shortest:
        return f"{problem}; substep = {_SAFETY * shortest:.2g} removes most of that"
    power = 10 ** math.floor(math.log10(wanted))
    advice = f"{problem}; substep = {math.floor(wanted / power) * power:g} mends that"
    if not scenario.independent:
        advice += ", but changes the dependence too, since the copula acts on each sub-step"
        if scenario.fit:
            advice += ". To keep the data's dependence, fit again with that --substep"
    return advice
