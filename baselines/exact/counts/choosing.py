"""Which `Decisions` a scenario gets."""

from cbm_gym.baselines.exact.counts.counted import CountedDecisions
from cbm_gym.baselines.exact.counts.decisions import Decisions
from cbm_gym.baselines.exact.counts.states import CountStates
from cbm_gym.baselines.exact.counts.subsets import RenewalDecisions, RepairDecisions
from cbm_gym.model.scenario import Scenario


def decisions_for(scenario: Scenario) -> Decisions:
    """The quickest that can make the scenario's choices, on its states."""
    states = CountStates(scenario)
    if scenario.action_set.counted:
        return CountedDecisions(states)
    return RenewalDecisions(states) if always_renews(scenario) else RepairDecisions(states)


def always_renews(scenario: Scenario) -> bool:
    """Whether all PM leaves a new component. Any repair takes away a single shock."""
    return all(each.repair.perfect == 1 or each.threshold == 1 for each in scenario.components)
