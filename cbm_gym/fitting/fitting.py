"""`cbm_gym.fit`: from a table of inspection readings to a scenario."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cbm_gym.fitting.checks.backtest import BACK_TEST_FAILS
from cbm_gym.fitting.checks.diagnostics import assess
from cbm_gym.fitting.dependence.calibration import Timing, settle_time_step
from cbm_gym.fitting.dependence.selection import fit_dependence
from cbm_gym.fitting.estimation.components import Assumptions, ComponentFit, fit_component
from cbm_gym.fitting.estimation.falls import FALLS
from cbm_gym.fitting.estimation.gauge import describe_gauge, straight_gauge
from cbm_gym.fitting.estimation.steps import unpooled
from cbm_gym.fitting.placeholders import Values, given_values, placeholders_for, section
from cbm_gym.fitting.remarks import Remarks
from cbm_gym.fitting.report.result import Fit
from cbm_gym.fitting.spread import SPREADS, choose_spread
from cbm_gym.fitting.tables.headings import Layout, folded, tidy
from cbm_gym.fitting.tables.readings import Measurements, Readings, pooled, read_measurements
from cbm_gym.fitting.tables.sources import errors_named
from cbm_gym.fitting.tables.table import read_table
from cbm_gym.model.copulas import FAMILIES, Copula
from cbm_gym.model.fit_record import POOLS, LifeInterval, Placeholder
from cbm_gym.model.processes import PAPER_PROCESSES
from cbm_gym.model.records import from_table, set_field
from cbm_gym.model.scales import MAX_POWER
from cbm_gym.model.scenario import MAX_COMPONENTS, Costs, Repair, Scenario
from cbm_gym.support.checks import choice, number, shown, whole
from cbm_gym.support.files import PathLike
from cbm_gym.support.formatting import to_digits

if TYPE_CHECKING:
    import pandas as pd

PerComponent = float | Sequence[float] | Mapping[str, float]
Task = tuple[Readings, float, float | None]  # with the readings at failure and when new

_NAMED_POWERS = {"auto": None, "none": 1}


def fit(
    data: "PathLike | pd.DataFrame",
    threshold: PerComponent,
    *,
    new_level: PerComponent | None = None,
    where: Mapping[str, object] | None = None,
    scale: str | float = "auto",
    process: str | None = None,
    copula: str | None = None,
    falls: str = "auto",
    spread: str = "auto",
    identical: bool = False,
    count: int = 1,
    k: int | None = None,
    interval: float | None = None,
    discount_rate: float | None = None,
    substep: float | None = None,
    costs: Costs | Mapping[str, float] | None = None,
    repair: Repair | Mapping[str, float] | None = None,
    seed: int = 0,
    **layout: Any,
) -> Fit:
    """Fit a process to each component in `data`, and a copula between them.

    Args:
        data: The path of a CSV file or an Excel workbook, or a pandas DataFrame.
        threshold: The reading at failure: one for all components, one for each, or a dict by name.
        new_level: The reading of a new component, in the same forms. By default it is estimated.
        where: Keeps the rows with these values, as in `{"celsius": 195}`.
        scale: The power of the reading in which wear is steady: "auto", "none" or a number.
        process: Forces "gamma", "wiener" or "inverse_gaussian". By default the least AIC wins.
        copula: Forces a family of copulas. By default the least BIC wins.
        falls: What a falling reading is: "auto", "real", "noise" or "repairs".
        spread: Which scatter the written process matches: "auto", "steps" or "lives".
        identical: Fits one process to all components.
        count: Builds a system of so many independent copies of a lone component.
        k: How many components must work. This and the next two are placeholders unless given.
        interval: The time between inspections.
        discount_rate: The discount rate per unit of time.
        substep: The sub-step, at which a copula is calibrated.
        costs: The costs, or a dict of some of them. The others are placeholders.
        repair: What PM does, or a dict of some of its fields. The others are placeholders.
        seed: Fixes the copula's calibration, and the ranks of rounded readings.
        **layout: Overrides what is recognised from the table: `unit_column`, `time_column`,
            `component_column`, `level_columns`, `columns_are`, `sheet`, `encoding`, `decimal`,
            `date_order` and `time_unit`, which take the values of the command's flags.

    Returns:
        The scenario, with the evidence for it.
    """
    if isinstance(process, str) and folded(process) == "poisson":
        raise ValueError(
            "process is 'poisson', which `fit` does not estimate. Fit one of "
            f"{', '.join(PAPER_PROCESSES)}, or write the mean rate of shocks in a scenario file"
        )
    process = None if process is None else choice("process", process, PAPER_PROCESSES)
    copula = None if copula is None else choice("copula", copula, FAMILIES)
    assumed = Assumptions(
        process, _power(scale), choice("falls", falls, FALLS), choice("spread", spread, SPREADS)
    )
    count = whole("count", count, at_least=1, at_most=MAX_COMPONENTS)
    substep = None if substep is None else number("substep", substep, above=0)
    k = None if k is None else whole("k", k, at_least=1)
    given = given_values(costs, repair, k=k, interval=interval, discount_rate=discount_rate)
    options = from_table(Layout, layout | {"where": where or {}}, "fit's list of options")
    rng, remarks = np.random.default_rng(whole("seed", seed)), Remarks()
    if given.get("repair.perfect", 1) == 1 and Repair(**section(given, "repair")) != Repair():
        remarks.unused("--repair-a or --repair-b", "--repair-perfect is 1")

    with errors_named(data) as label:
        typed = threshold.values() if isinstance(threshold, Mapping) else np.ravel(threshold)
        limits = [number("threshold", own) for own in typed]
        found = read_measurements(read_table(data, options, remarks), options, limits, remarks)
        names = [readings.name for readings in found.components]
        _check_system(len(names), count, copula)
        failed = _per_component("threshold", threshold, found)
        new: Sequence[float | None] = [None] * len(names)
        if new_level is not None:
            new = _per_component("new_level", new_level, found)
        tasks = list(zip(found.components, failed, new, strict=True))
        if identical:
            tasks, found = _as_identical(tasks, found, remarks)
        fits, assessments = [], []
        for task in tasks:
            estimate = functools.partial(_estimate, task, found.headings.dated, assumed)
            fits.append(estimate(remarks))
            refit = functools.partial(estimate, Remarks())
            assessments.append(assess(fits[-1], found.conditions, refit, assumed, rng, remarks))
    steps = unpooled(fits[0].steps, len(names)) if identical else [own.steps for own in fits]
    each = fits * len(names) if identical else fits

    dependence = None
    timing = Timing(Copula(), substep, None, "The components are assumed to be independent.")
    placeholders = placeholders_for(given, len(names) * count, min(own.life for own in fits))
    with warnings.catch_warnings():
        # Only the finished scenario's warnings concern the user.
        warnings.simplefilter("ignore")
        draft = _scenario(Path(label).stem, names, each, count, given | placeholders)
        if len(names) > 1 and copula != "independence":
            dependence = fit_dependence(each, steps, copula, rng, remarks)
        if dependence:
            timing = settle_time_step(dependence, draft, substep, int(seed), remarks)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scenario = draft.replace(copula=timing.copula, substep=timing.substep or draft.substep)
    remarks.warnings += [f"In the scenario, {warning.message}." for warning in caught]
    remarks.warnings.sort(key=lambda text: (POOLS not in text, BACK_TEST_FAILS not in text))
    record = dataclasses.replace(
        found.headings,
        warnings=tuple(remarks.warnings),
        placeholders=tuple(Placeholder(*own) for own in placeholders.items()),
        lives=tuple(
            LifeInterval(name, *(to_digits(life, 6) for life in (own.life, *own.life_interval)))
            for name, own in zip(names, each, strict=True)
            if own.life_interval
        ),
    )
    set_field(scenario, "fit", record)
    return Fit(
        scenario=scenario,
        components=tuple(fits),
        assessments=tuple(assessments),
        dependence=dependence,
        timing=timing,
        time_label=found.headings.time_unit or "time",
        rows=found.rows,
        where=dict(options.where),
        placeholders=tuple(placeholders),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _power(scale: str | float) -> float | None:
    """The power that `scale` asks for, or None where the data are to choose."""
    if isinstance(scale, str):
        if folded(scale) in _NAMED_POWERS:
            return _NAMED_POWERS[folded(scale)]
        try:
            scale = float(scale)
        except ValueError:
            raise ValueError(
                f"scale is {shown(scale)}; it must be auto, none, or a power such as -1 or 2 "
                "(0 is the logarithm)"
            ) from None
    return number("scale", scale, at_least=-MAX_POWER, at_most=MAX_POWER)


def _check_system(components: int, count: int, copula: str | None) -> None:
    if count > 1 and components > 1:
        raise ValueError(f"count is {count}; with {components} components in the data it must be 1")
    if components == 1 and copula not in (None, "independence"):
        raise ValueError(f"copula is {copula!r}, but the data hold only one component")


def _per_component(field: str, given: Any, measurements: Measurements) -> list[float]:
    names = [readings.name for readings in measurements.components]
    listed = f"the components are {shown(names)}"
    if isinstance(given, Mapping):
        by_name = {folded(str(name)): value for name, value in given.items()}
        first_column = [*map(folded, measurements.headings.level_columns[:1])]
        if len(names) == 1 and [*by_name] == first_column:
            by_name = {folded(names[0]): by_name.popitem()[1]}  # named after one of its units
        if set(by_name) != set(map(folded, names)):
            raise ValueError(f"{field} is given for {shown(list(given))}, but {listed}")
        values = [by_name[folded(name)] for name in names]
    else:
        values = list(given) if np.ndim(given) else [given]
        if len(values) not in (1, len(names)):
            raise ValueError(
                f"{field} is {shown(values)}; give one number, or one for each: {listed}"
            )
    return [number(field, value) for value in values] * (len(names) // len(values))


def _as_identical(
    tasks: list[Task], found: Measurements, remarks: Remarks
) -> tuple[list[Task], Measurements]:
    """One task for all components, each of which becomes a unit of its own."""
    gauges = [straight_gauge(*task, found.headings.dated) for task in tasks]
    if len(set(gauges)) > 1:
        ranges = ", ".join(f"{gauge.new:g} to {gauge.failed:g}" for gauge in gauges)
        raise ValueError(
            f"identical components must read the same when new and when failed, and these run "
            f"from {ranges}; give one --threshold and one --new-level"
        )
    if len(tasks) == 1:
        remarks.unused("--identical", "the data hold one component")
    task = (pooled("all components", found.components), *tasks[0][1:])
    conditions = [own.repeated(len(tasks)) for own in found.conditions]
    return [task], dataclasses.replace(found, conditions=conditions)


def _estimate(
    task: Task, dated: bool, assumed: Assumptions, remarks: Remarks, units: np.ndarray | None = None
) -> ComponentFit:
    """Fit the units that the mask `units` selects, or else all."""
    readings, failed, new = task
    readings = readings if units is None else readings.take(units[readings.unit])
    gauge = straight_gauge(readings, failed, new, dated)
    fitted = choose_spread(fit_component(readings, gauge, assumed, remarks), assumed)
    describe_gauge(shown(fitted.name), fitted.scale, fitted.steps, fitted.chosen.noise, remarks)
    return fitted


def _scenario(
    name: str, names: list[str], fits: list[ComponentFit], count: int, values: Values
) -> Scenario:
    repair = Repair(**section(values, "repair"))
    components = [
        dataclasses.replace(own.written, repair=repair, count=count, name=label)
        for label, own in zip(names, fits, strict=True)
    ]
    alike = len({(own.threshold, own.process) for own in components}) == 1
    noisy = len(fits) * count > 1 and any(own.noise for own in fits)
    return Scenario(
        # A file's name need not be valid Unicode.
        name=tidy(name.encode(errors="replace").decode()),
        k=int(values.get("k", 1)),
        interval=values["interval"],
        discount_rate=values["discount_rate"],
        substep=to_digits(values["interval"] / 100, 12),
        # Among unlike components, or noisy readings, the worst is often not the one to maintain.
        actions="worst" if alike and not noisy else "subset",
        costs=Costs(**section(values, "costs")),
        components=components,
    )
