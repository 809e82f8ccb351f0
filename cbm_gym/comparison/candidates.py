"""The rows of a comparison before they are scored: each scenario's candidates, and their runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cbm_gym.comparison.builtin import BUILTINS, why_unfit
from cbm_gym.comparison.provenance import provenance, reference_and_files
from cbm_gym.comparison.published import PublishedRow
from cbm_gym.comparison.runs import Target
from cbm_gym.comparison.scorer import Scored, Scorer
from cbm_gym.comparison.settings import Settings
from cbm_gym.comparison.specs import Builtin, Spec
from cbm_gym.evaluation.scoring import default_episodes, estimator_for
from cbm_gym.model.scenario import Scenario


@dataclass(eq=False)
class Run:
    """One policy with one seed. Running it fills in either `scored` or `error`."""

    spec: Spec
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # sent, and never stored
    scored: Scored | None = None
    error: str = ""
    traceback: str = ""
    reused: bool = False
    unchecked: bool = False  # reused, although the user's function was not called again
    seconds: float = 0.0


@dataclass
class Candidate:
    """One row of a scenario's table: its runs, its published runs, or why it has neither."""

    name: str
    label: str
    runs: Sequence[Run] = ()
    published: PublishedRow | None = None
    unfit: str = ""
    source: str = ""  # as in a `Row`; empty for an object of the user's


def builtin_candidate(name: str, scenario: Scenario) -> Candidate:
    unfit = why_unfit(name, scenario)
    runs = [] if unfit else [Run(Builtin(name))]
    return Candidate(name, BUILTINS[name].label, runs, unfit=unfit, source=name)


class Comparison:
    """A scenario's candidates, and the reference and the episodes on which they are scored."""

    def __init__(self, scenario: Scenario, candidates: list[Candidate], settings: Settings) -> None:
        known, self.reference_files = reference_and_files(scenario)
        episodes = settings.episodes or default_episodes(scenario, estimator_for(known))
        self.scenario, self.scorer = scenario, Scorer(scenario, known, settings.seed, episodes)
        self.target: Target = {
            "scenario": scenario.to_dict(),
            "provenance": provenance(known),
            "seed": settings.seed,
            "episodes": episodes,
        }
        self.candidates = candidates if known.exact else _without_optimal(candidates, scenario)

    @property
    def runs(self) -> list[Run]:
        return [run for each in self.candidates for run in each.runs]


def _without_optimal(candidates: list[Candidate], scenario: Scenario) -> list[Candidate]:
    """Where no optimum is known, nothing is called optimal: the best-known policy stands in."""
    optimal = [each for each in candidates if each.runs and each.runs[0].spec == Builtin("optimal")]
    kept = [each for each in candidates if each not in optimal]
    if optimal and all(each.name != "best_known" for each in kept):
        kept.insert(0, builtin_candidate("best_known", scenario))
    return kept
