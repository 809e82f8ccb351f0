import pytest
from leaderboard import score, write_leaderboard
from report_picture import poster

from cbm_gym import load
from cbm_gym.baselines import reference
from cbm_gym.comparison.report.tables import gap_text, lower_bound_text


def runs(agent, scenario, *gaps):
    common = {"scenario": scenario, "agent": agent, "steps": 200_000, "gap_error": 1e-4}
    common["reference"] = reference(load(scenario)).cost
    return [common | {"seed": s, "seconds": 60 + s, "gap": gap} for s, gap in enumerate(gaps)]


def test_gaps_to_a_replaced_reference_are_refused(tmp_path):
    [run] = runs("ppo", "1oo2", 0.01)
    with pytest.raises(ValueError, match="older reference"):
        write_leaderboard({"work": {"failed": 0}}, [run | {"reference": 60.0}], tmp_path)


@pytest.mark.slow
def test_the_page_holds_the_measured_gaps_and_says_what_they_are_to(tmp_path):
    suites = {"1oo2": "exact", "16oo20": "large", "mixed-2oo3": "exact"}
    document = score(tmp_path / "out", list(suites), episodes=4, workers=1)
    trained = runs("stock_ppo", "1oo2", 0.3, 0.1, 0.05)
    for seed, gap in enumerate([0.001, 0.09, 0.002, 0.004]):
        trained += runs("ppo", f"drawn-{seed}", gap)
    write_leaderboard(document, trained, tmp_path)
    text = (tmp_path / "reference/leaderboard.md").read_text(encoding="utf-8").replace("\xa0", " ")

    def row(part, start):
        table = text.split(f"<!-- {part} -->")[1].split("<!--")[0]
        return next(line for line in table.split("\n") if line.startswith(f"| {start} |"))

    for scenario, suite in zip(document["scenarios"], suites.values(), strict=True):
        known, line = scenario["reference"], row("references", f"`{scenario['name']}`")
        assert all(gap_text(p) in row(suite, p["label"]) for p in scenario["policies"])
        assert ("optimum" if known["exact"] else "best known") in line
        assert (lower_bound_text(known) in line) != known["exact"]
        assert ("| exact |" in row(suite, "*Range of the optimum*")) == known["exact"]
        assert "steps" in row(suite, "PPO") and "steps" not in row(suite, "Risk rule")
    assert "| 10.0 [5.00, 30.0] | – | 200k steps, 60–62 s, seeds 0–2 |" in row("exact", "Stock PPO")
    assert "| 4 of 20 | 0.30% | 0.30% | 9.00% on `drawn-1` |" in row("drawn", "PPO")
    assert (tmp_path / "images" / "scaling.png").read_bytes().startswith(b"\x89PNG")
    assert [axes.get_title("left")[:3] for axes in poster(document).axes][:2] == ["1oo", "Opt"]
