"""A fit in words and small tables, for a person. The rest is in its JSON."""

from collections.abc import Mapping, Sequence

import numpy as np

from cbm_gym.fitting.checks.backtest import Passage
from cbm_gym.fitting.checks.diagnostics import Assessment
from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.remarks import figure
from cbm_gym.fitting.report.result import Fit
from cbm_gym.model.fit_record import MARK
from cbm_gym.model.processes import Process
from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import counted, text_table, with_error, wrapped

_COMPONENTS_IN_FULL = 3
_REMARKS_SHOWN = 8
_TIMES = ["predicted (10% to 90%)", "observed (10% to 90%)", "reached by"]


def summary(fit: Fit) -> str:
    """The lives and their back-tests, how the data were read, and what to doubt and replace."""
    pairs = list(zip(fit.components, fit.assessments, strict=True))
    blocks = [_verdicts(pairs), f"Read {fit.source}."]
    if len(pairs) <= _COMPONENTS_IN_FULL:
        blocks += [_component(*pair) for pair in pairs]
    else:
        rows = [[own.name, own.process.label, *_times(found.passages[-1])] for own, found in pairs]
        table = text_table([["", "process", *_TIMES], *rows], range(5))
        pooled = ", groups POOLED" if any(found.where for found in fit.assessments) else ""
        blocks.append(f"Median lives{pooled}, and their back-test\n{table}")
    if fit.scenario.n > 1:
        blocks.append(_dependence(fit))
    for title, remarks in (("Notes", fit.notes), ("Warnings", fit.warnings)):
        listed = _merged(remarks, [shown(own.name) for own in fit.components])
        if (more := len(listed) - _REMARKS_SHOWN) > 1:
            listed[_REMARKS_SHOWN:] = [f"And {more} more, which --json lists."]
        if listed:
            blocks.append("\n".join([title, *(wrapped(remark, "  - ") for remark in listed)]))
    if fit.placeholders:
        blocks.append(
            f"Not in the data, so marked {MARK}. Replace them before acting on any result:\n"
            + wrapped(", ".join(fit.placeholders), "  ")
        )
    return "\n\n".join(blocks)


def _verdicts(pairs: list[tuple[ComponentFit, Assessment]]) -> str:
    """What the back-test says of each component, the failures first."""
    failures, others = [], []
    for component, assessment in pairs:
        label, passages = shown(component.name), assessment.passages
        tested = [own for own in passages if own.resolved and own.arrived.any()]
        if assessment.where:
            failures.append(f"{label}: unlike groups are POOLED, so the life may be no unit's.")
        elif assessment.failure:
            failures.append(f"{label}: the {assessment.failure.replace('fails', 'FAILS', 1)}")
        elif not tested:
            others.append(f"{label}: the readings are too few or far apart for a back-test.")
        elif tested[-1] is not passages[-1]:
            others.append(
                f"{label}: the back-test agrees with the wear so far, but the readings cannot "
                "test the life itself, which is extrapolated."
            )
        else:
            failed = counted(int(passages[-1].arrived.sum()), "unit")
            others.append(f"{label}: the back-test agrees with the {failed} that failed.")
    verdicts = _merged(failures + others, [shown(own.name) for own, _ in pairs])
    return "\n".join(wrapped(verdict) for verdict in verdicts)


def _merged(remarks: Sequence[str], labels: list[str]) -> list[str]:
    """What is said alike of several components is said once."""
    about: dict[str, list[str]] = {}
    for remark in remarks:
        own = [label for label in labels if remark.startswith(f"{label}: ")][:1]
        about.setdefault(remark.removeprefix(f"{own[0]}: ") if own else remark, []).extend(own)
    return [f"{', '.join(own)}: {text}" if own else text for text, own in about.items()]


def _component(component: ComponentFit, assessment: Assessment) -> str:
    chosen, power = component.chosen, component.scale.power
    units = counted(len(np.unique(component.steps.unit)), "unit")
    life = f"median life {figure(component.median_life)}, mean {figure(component.life)}"
    if component.life_interval:
        life += f" (95% interval {_between(*component.life_interval)})"
    label, estimates = component.process.label, _estimates(chosen.process, chosen.intervals)
    lines = [f"{label[0].upper()}{label[1:]} process: {estimates}"]
    if component.matched:
        lines = [
            f"Written, to match the lives: {label} process, {_estimates(component.process, {})}",
            f"Likelihood fit, with a mean life of {figure(component.of_steps.life)}: {estimates}",
        ]
    others = [own for own in component.candidates if own is not chosen]
    if others:
        scores = (f"{own.process.label} {own.aic - chosen.aic:+z,.1f}" for own in others)
        lines.append(f"AIC (less is better) {chosen.aic:,.1f}; against that, {', '.join(scores)}")
    if power != 1:
        what = "the wear since new" if component.scale.origin else "the reading"
        scale = f"{what} to the power {power:g}" if power else f"the logarithm of {what}"
        lines.append(f"Growth is curved, and is fitted as steady in {scale}")
    if chosen.noise:
        interval = chosen.intervals.get("reading_noise")
        lines.append(
            f"Noisy gauge: standard deviation {chosen.noise:.3g}"
            + (f" ({_between(*interval)})" if interval else "")
            + ("" if power == 1 else f", which near failure is {component.noise:.3g} in levels")
        )
    rows = [[f"{own.reading:.10g}", *_times(own)] for own in assessment.passages]
    tables = [text_table([["back-test: median time to", *_TIMES], *rows], (1, 2))]
    for column in dict.fromkeys(group.column for group in assessment.groups):
        rows = [[f"fitted apart, by {column}", "units", "median life", "observed", ""]]
        for own in assessment.groups:
            if own.column == column:
                lives = figure(own.median_life), figure(own.observed_median_life)
                rows.append([own.value, f"{own.units:,}", *lives, own.doubt or ""])
        tables.append(text_table(rows, (4,)))
    pooled = ", groups POOLED" if assessment.where else ""
    head = f"{component.name} ({counted(len(component.steps), 'step')} of {units}{pooled}): {life}"
    return "\n".join([head, *(wrapped(line, "  ") for line in lines), *tables])


def _times(passage: Passage) -> list[str]:
    predicted, observed = (
        "{median} ({p10} to {p90})".format(**{key: figure(time) for key, time in own.items()})
        for own in (passage.predicted, passage.observed)
    )
    if passage.observed["p10"] is None:
        observed = f"over {figure(passage.times.max())}" if len(passage.times) else "none from new"
    elif len(passage.times) == 1:
        observed = figure(passage.times[0])
    elif passage.observed["median"] is None:
        observed = f"over {figure(passage.times.max())}{observed.removeprefix('-')}"
    mark = "! " if passage.disagreement else ""
    return [predicted, observed, f"{mark}{passage.arrived.sum():,} of {len(passage.times):,}"]


def _estimates(process: Process, intervals: Mapping[str, tuple[float, float]]) -> str:
    return ", ".join(
        f"{name} {value:.5g}" + (f" ({_between(*intervals[name])})" if intervals else "")
        for name, value in vars(process).items()
    )


def _between(low: float, high: float) -> str:
    """An interval, with the more digits the narrower it is."""
    digits = 3 if high > 1.2 * low else 4 if high > 1.02 * low else 5
    return f"{figure(low, digits)} to {figure(high, digits)}"


def _dependence(fit: Fit) -> str:
    lines, data, copula = ["Dependence"], fit.dependence, fit.scenario.copula
    if data:
        best = data.candidates[0]
        bic = f"BIC (less is better) of {best.label} {best.bic:,.1f}"
        others = ", ".join(
            f"{own.label} {own.bic - best.bic:+,.1f}" for own in data.candidates[1:4]
        )
        lines = [
            f"Dependence: Kendall's tau {with_error(data.tau, data.tau_error)} "
            f"in {len(data.ranks):,} steps of {data.spacing:g}",
            wrapped(bic + (f"; against that, {others}" if others else ""), "  "),
        ]
    written = "" if copula.tau is None else f"Written: {copula.family} with tau {copula.tau:g}. "
    return "\n".join([*lines, wrapped(written + fit.timing.explanation, "  ")])
