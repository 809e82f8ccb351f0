import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym.baselines import reference
from cbm_gym.commands.main import main
from cbm_gym.comparison.aggregates import summary
from cbm_gym.comparison.storage import read_results
from cbm_gym.comparison.suites import SUITES


def scenario(name, failures=(), **gaps):
    policies = [
        {"name": policy, "label": policy, "builtin": policy == "optimal", "estimator": "regret"}
        | {"gap": np.mean(own), "gap_error": 0.001}
        | {"runs": [{"gap": gap, "gap_error": 0.001} for gap in own]}
        for policy, own in gaps.items()
    ]
    failed = [{"name": policy} for policy in failures]
    return {"name": name, "reference": {"exact": True}, "policies": policies, "failures": failed}


def test_a_summary_is_the_trimmed_mean_the_worst_scenario_and_the_profile():
    gaps = np.random.default_rng(0).uniform(0, 0.1, (5, 3))
    [entry] = summary([scenario(i, optimal=[0], mine=own) for i, own in enumerate(gaps)])
    assert entry["interquartile_mean"]["value"] == pytest.approx(
        stats.trim_mean(gaps.ravel(), 0.25)
    )
    assert entry["worst"]["scenario"] == gaps.mean(axis=1).argmax()
    profile = stats.ecdf(gaps.ravel()).cdf
    np.testing.assert_allclose(entry["profile"]["gaps"], profile.quantiles)
    np.testing.assert_allclose(entry["profile"]["shares"], profile.probabilities, atol=1e-8)
    assert (entry["runs"], entry["seeds"], entry["missing"]) == (15, 3, [])


@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize("lacking", range(1, 8))
def test_a_policy_gains_nothing_by_lacking_the_hardest_scenarios(lacking, crashed):
    scenarios = [scenario(i, whole=[i / 100] * 2, picky=[i / 100] * 2) for i in range(8 - lacking)]
    scenarios += [
        scenario(i, ["picky"] * 2 * crashed, whole=[i / 100] * 2) for i in range(8 - lacking, 8)
    ]
    entries = {entry["name"]: entry for entry in summary(scenarios)}
    whole, picky = (entries[name]["interquartile_mean"] for name in ("whole", "picky"))
    assert picky is None if lacking > 2 else picky["value"] >= whole["value"] - 1e-12
    assert entries["picky"]["worst"] is None
    assert entries["picky"]["missing"] == list(range(8 - lacking, 8))
    assert entries["picky"]["profile"]["shares"][-1] == pytest.approx(1 - lacking / 8)


def test_a_seed_that_crashes_counts_against_its_policy():
    [entry] = summary([scenario("a", ["mine"], mine=[0.01]), scenario("b", mine=[0.02, 0.03])])
    assert entry["interquartile_mean"]["value"] == pytest.approx(0.025)
    assert (entry["worst"], entry["profile"]["shares"][-1]) == (None, 0.75)


def test_a_policy_with_no_gap_anywhere_has_an_empty_summary():
    scenarios = [scenario(name, mine=[0.1]) for name in "ab"]
    for each in scenarios:
        each["policies"][0]["gap"] = None  # as where the reference costs nothing
    [entry] = summary(scenarios)
    assert (entry["interquartile_mean"], entry["worst"], entry["runs"]) == (None, None, 0)


def test_the_other_suites_are_the_test_set_and_the_presets_beyond_the_paper():
    assert SUITES["drawn"] == tuple(f"drawn-{seed}" for seed in range(20))
    assert [bool(cbm_gym.load(name).features) for name in SUITES["hard"]] == [True] * 4


def test_the_exact_and_large_suites_are_named_for_their_references():
    for suite, exact in (("exact", True), ("large", False)):
        assert [reference(cbm_gym.load(name)).exact for name in SUITES[suite]] == [exact] * 5


@pytest.mark.slow
def test_a_suite_is_summarised_and_resumes(tmp_path, no_pictures):
    arguments = "compare --suite exact --policy never --policy ppo --pretrained --episodes 4"
    assert main([*arguments.split(), "--workers", "1", "--out", str(tmp_path)]) == 0
    first = read_results(tmp_path / "results.json")
    assert [each["name"] for each in first["scenarios"]] == list(SUITES["exact"])
    learned, never = first["summary"]
    assert (learned["name"], learned["scenarios"], never["training"]) == ("ppo", 5, None)
    agent = cbm_gym.agents.pretrained("1oo2")
    assert first["scenarios"][0]["policies"][0]["training"] == {
        "steps": agent.steps,
        "cpu_seconds": round(agent.seconds, 1),
        "seeds": [agent.seed],
    }
    settings = {"pretrained": True, "episodes": 4, "out": tmp_path}
    again = cbm_gym.compare(suite="exact", policies=["never", "ppo"], **settings)
    assert (again["work"]["reused"], again["summary"]) == (10, first["summary"])
