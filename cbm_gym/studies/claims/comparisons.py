"""The criteria that several claims share. A case is named by its label in the study."""

from collections.abc import Callable, Iterable

from cbm_gym.studies.claims.findings import Case, Cases, Criterion, count
from cbm_gym.studies.claims.ranges import Check, all_of, at_most, rising, within
from cbm_gym.studies.shape import SHAPE_TITLES


def cost_rises(*labels: str) -> Criterion:
    def check(cases: Cases) -> Check:
        return rising({label: cases[label].cost for label in labels})

    return Criterion("Total cost", check, from_optima=True)


def shape_rises(measure: str, *labels: str) -> Criterion:
    def check(cases: Cases) -> Check:
        return rising({label: cases[label].shape(measure) for label in labels})

    return Criterion(SHAPE_TITLES[measure], check)


def interval_rises(*labels: str) -> Criterion:
    """No step down, and a rise from first to last: intervals come in steps of 0.1, so they tie."""

    def check(cases: Cases) -> Check:
        steps = rising({label: cases[label].interval for label in labels}, strictly=False)
        ends = rising({label: cases[label].interval for label in (labels[0], labels[-1])})
        return Check(all_of([steps, ends]).verdict, steps.evidence)

    return on_intervals(check)


def interval_is(label: str, interval: float) -> Criterion:
    return on_intervals(lambda cases: within("δ*", cases[label].interval, interval, interval))


def on_intervals(check: Callable[[Cases], Check]) -> Criterion:
    return Criterion("Best interval", check, from_optima=True)


def in_every_case(check: Callable[[str, Case], Check]) -> Callable[[Cases], Check]:
    return lambda cases: all_of(check(label, case) for label, case in cases.items())


def together(criteria: Iterable[Criterion], where: str = "") -> Criterion:
    """Several criteria of one measure, which must all hold. `where` adds words to that measure."""
    parts = list(criteria)
    return parts[0]._replace(
        measure=parts[0].measure + where,
        check=lambda cases: all_of(part.check(cases) for part in parts),
    )


def idle_below(name: str, case: Case, level: float) -> Check:
    """Whether a two-component policy does nothing while either level is below `level`."""
    outside = case.table("policy") != 0
    outside[case.node(level) :, case.node(level) :] = False
    return at_most(name, count(outside, case.unsure), 0)


def uncropped(figure: str, level: int) -> dict[str, Criterion]:
    """The captions' statement that the cropped policy maps leave no PM out."""

    def check(cases: Cases) -> Check:
        drawn = (label for label in cases if label != "independence")
        return all_of(idle_below(label, cases[label], level) for label in drawn)

    claim = f"Figure {figure} leaves nothing out: there is no PM while a level is below {level}"
    return {claim: Criterion("Nodes with PM outside the drawn part", check)}
