"""`cbm_gym.fit`: from a table of inspection readings to a scenario."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cbm_gym.fitting.checks.assessment import assess
from cbm_gym.fitting.checks.diagnostics import BACK_TEST_FAILS
from cbm_gym.fitting.dependence.calibration import Timing, settle_time_step
from cbm_gym.fitting.dependence.selection import fit_dependence
from cbm_gym.fitting.estimation.components import Assumptions, ComponentFit, fit_component
from cbm_gym.fitting.estimation.falls import FALLS
from cbm_gym.fitting.estimation.gauge import describe_gauge, straight_gauge
from cbm_gym.fitting.estimation.steps import unpooled
from cbm_gym.fitting.placeholders import Plant, table
from cbm_gym.fitting.remarks import Remarks
from cbm_gym.fitting.report.result import Fit
from cbm_gym.fitting.spread import SPREADS, choose_spread
from cbm_gym.fitting.tables.headings import Layout, folded, tidy
from cbm_gym.fitting.tables.readings import Measurements, Readings, pooled, read_measurements
from cbm_gym.fitting.tables.sources import errors_named
from cbm_gym.fitting.tables.table import read_table
from cbm_gym.model.copulas import FAMILIES, Copula
from cbm_gym.model.fit_record import POOLS, LifeInterval, Placeholder
from cbm_gym.model.processes import PAPER_PROCESSES, Process
from cbm_gym.model.records import from_table, set_field
from cbm_gym.model.scales import MAX_POWER
from cbm_gym.model.scenario import MAX_COMPONENTS, Component, Costs, Repair, Scenario
from cbm_gym.support.checks import choice, number, shown, whole
from cbm_gym.support.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

PerComponent = float | Sequence[float] | Mapping[str, float]


def fit(
    data: "PathLike | pd.DataFrame",
    threshold: PerComponent,
    *,
    new_level: PerComponent | None = None,
    where: Mapping[str, Any] | None = None,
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

    `data` is the path of a CSV file or an Excel workbook, or a pandas DataFrame. `where` keeps
    the rows with given values, as in {"celsius": 195}. `scale` is the power of the reading in
    which wear is steady: "auto", "none" or a number (0 is the logarithm).

    `threshold` is the reading at which a component fails and `new_level` that of a new one:
    one number for all, one for each, or a dict by name. `process` and `copula` force a family.
    `falls` says what a falling reading is: "real", "noise", "repairs", or "auto" (told from
    the data). `identical` fits one process to all components; `count`
    builds a system of that many independent copies of a lone component. The scenario's other
    fields are placeholders unless they are given.

    `layout` overrides what is recognised from the file: `unit_column`, `time_column`,
    `component_column`, `level_columns`, `columns_are` ("components", "units" or "times"),
    `sheet`, `encoding`, `decimal` ("point" or "comma"), `date_order` ("dmy" or "mdy") and
    `time_unit` (for dates).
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
    plant = Plant.of(costs, repair, k=k, interval=interval, discount_rate=discount_rate)
    reading = from_table(
        Layout, layout | {"where": {} if where is None else where}, "fit's list of options"
    )
    seed = whole("seed", seed)
    rng, remarks = np.random.default_rng(seed), Remarks()

    with errors_named(data) as label:
        given = threshold.values() if isinstance(threshold, Mapping) else np.ravel(threshold)
        thresholds = [number("threshold", own) for own in given]
        table_read = read_table(data, reading, remarks)
        measurements = read_measurements(table_read, reading, thresholds, remarks)
        names = [readings.name for readings in measurements.components]
        _check_system(len(names), count, copula)
        if identical and len(names) == 1:
            remarks.unused("--identical", "the data hold one component")
        if plant.given.get("repair.perfect", 1) == 1 and {"repair.a", "repair.b"} & set(
            plant.given
        ):
            remarks.unused("--repair-a or --repair-b", "--repair-perfect is 1")
        failed = _per_component("threshold", threshold, measurements)
        new = [None] * len(names)
        if new_level is not None:
            new = _per_component("new_level", new_level, measurements)
        fits, assessments = [], []
        each_own = list(zip(measurements.components, failed, new, strict=True))
        for parts in [each_own] if identical else [[own] for own in each_own]:
            name = "all components" if identical else parts[0][0].name
            estimate = functools.partial(
                _estimate, name, parts, measurements.headings.dated, assumed
            )
            fits.append(estimate(remarks))
            refit = functools.partial(estimate, Remarks())
            assessments.append(
                assess(fits[-1], len(parts), measurements.conditions, refit, assumed, rng, remarks)
            )
    steps = unpooled(fits[0].steps, len(names)) if identical else [own.steps for own in fits]
    each = fits * len(names) if len(fits) == 1 else fits

    dependence = None
    timing = Timing(Copula(), substep, None, "The components are assumed to be independent.")
    values, placeholders = plant.completed(len(names) * count, min(own.life for own in fits))
    with warnings.catch_warnings():
        # Only the finished scenario's warnings concern the user.
        warnings.simplefilter("ignore")
        draft = _scenario(Path(label).stem, names, each, count, values)
        if len(names) > 1 and copula != "independence":
            dependence = fit_dependence(each, steps, copula, rng, remarks)
        if dependence:
            timing = settle_time_step(dependence, draft, substep, seed, remarks)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scenario = draft.replace(copula=timing.copula, substep=timing.substep or draft.substep)
    remarks.warnings += [f"In the scenario, {warning.message}." for warning in caught]
    remarks.warnings.sort(key=lambda text: (POOLS not in text, BACK_TEST_FAILS not in text))
    record = dataclasses.replace(
        measurements.headings,
        warnings=tuple(remarks.warnings),
        placeholders=tuple(Placeholder(key, values[key]) for key in placeholders),
        lives=tuple(
            LifeInterval(name, *(float(f"{life:.6g}") for life in (own.life, *own.life_interval)))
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
        time_label=measurements.headings.time_unit or "time",
        rows=measurements.rows,
        where=dict(where or {}),
        placeholders=placeholders,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _power(scale: Any) -> float | None:
    """None where the data are to choose."""
    if isinstance(scale, str):
        if scale.strip().lower() in ("auto", "none"):
            return None if scale.strip().lower() == "auto" else 1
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


def _per_component(field: str, given: Any, measurements: Measurements) -> list[Any]:
    names = [readings.name for readings in measurements.components]
    listed = f"the components are {shown(names)}"
    if isinstance(given, Mapping):
        by_name = {folded(str(name)): value for name, value in given.items()}
        if len(names) == 1 and set(by_name) == set(
            map(folded, measurements.headings.level_columns[:1])
        ):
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


def _estimate(
    name: str,
    parts: list[tuple[Readings, float, Any]],
    dated: bool,
    assumed: Assumptions,
    remarks: Remarks,
    units: np.ndarray | None = None,
) -> ComponentFit:
    """One fit to all `parts`, each with its failed and new readings. `units` is a mask of codes."""
    chosen = [own if units is None else own.take(units[own.unit]) for own, _, _ in parts]
    gauges = [
        straight_gauge(own, failed, new, dated)
        for own, (_, failed, new) in zip(chosen, parts, strict=True)
    ]
    if len(set(gauges)) > 1:
        ranges = ", ".join(f"{gauge.new:g} to {gauge.failed:g}" for gauge in gauges)
        raise ValueError(
            f"identical components must read the same when new and when failed, and these run "
            f"from {ranges}; give one --threshold and one --new-level"
        )
    fitted = choose_spread(
        fit_component(pooled(name, chosen), gauges[0], assumed, remarks), assumed
    )
    describe_gauge(shown(name), fitted.scale, fitted.steps, fitted.chosen.noise, remarks)
    return fitted


def _scenario(
    name: str, names: list[str], fits: list[ComponentFit], count: int, values: dict[str, Any]
) -> Scenario:
    components = [
        Component(
            threshold=float(f"{own.scale.threshold:.12g}"),
            process=_rounded(own.process),
            repair=Repair(**table(values, "repair")),
            count=count,
            name=label,
            noise=float(f"{own.noise:.4g}"),
            scale=None if own.scale.formula == "reading" else own.scale.scale,
        )
        for label, own in zip(names, fits, strict=True)
    ]
    alike = len({(own.threshold, own.process) for own in components}) == 1
    blurred = len(fits) * count > 1 and any(own.noise for own in fits)
    return Scenario(
        # A file's name need not be valid Unicode.
        name=tidy(name.encode(errors="replace").decode()),
        k=values["k"],
        interval=values["interval"],
        discount_rate=values["discount_rate"],
        substep=float(f"{values['interval'] / 100:.12g}"),
        # Among unlike components, or noisy readings, the worst is often not the one to maintain.
        actions="worst" if alike and not blurred else "subset",
        costs=Costs(**table(values, "costs")),
        components=components,
    )


def _rounded(process: Process) -> Process:
    values = {key: float(f"{value:.7g}") for key, value in dataclasses.asdict(process).items()}
    return dataclasses.replace(process, **values)
