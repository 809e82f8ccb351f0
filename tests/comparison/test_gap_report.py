import copy
import csv
import io
import json
import re
import shutil

import numpy as np
import pytest

import cbm_gym
from cbm_gym.commands.main import main
from cbm_gym.comparison.aggregates import aggregate
from cbm_gym.comparison.report import summary, tables, words
from cbm_gym.comparison.report.document import gap_report
from cbm_gym.comparison.report.latex import as_latex
from cbm_gym.comparison.report.terminal import as_text

AWKWARD = "=<script>alert(1)</script> $\\x{ 50% & 泵"


def worn(level):
    return lambda levels: (levels > level).sum(axis=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A report on an exact and a best-known reference, with seeds, a failure and awkward names."""
    out = tmp_path_factory.mktemp("report")
    scenarios = [cbm_gym.load("1oo2").replace(name=AWKWARD), "16oo20"]
    policies = {AWKWARD: [worn(0.7), worn(0.8)], "broken": lambda levels: np.zeros(1)}
    with pytest.warns(UserWarning, match="broken failed"):
        cbm_gym.compare(scenarios, policies, episodes=8, out=out)
    return out


@pytest.fixture(scope="module")
def document(folder):
    return json.loads((folder / "results.json").read_text())


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the dev extra")
    flags = [
        *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
    ]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=flags)


def test_a_printed_lower_bound_is_still_one():
    assert tables.lower_bound_text({"lower_bound": 203.99}) == "203.9"


def test_each_kind_of_reference_is_named_for_what_it_is(folder, document):
    exact, best = document["scenarios"]
    assert "exact optimum" in tables.reference_text(exact["reference"])
    assert "not to the optimum" in tables.reference_text(best["reference"])
    assert exact["policies"][0]["gap_at_most"] is None
    [policy] = best["policies"]
    assert policy["gap_at_most"] > policy["cost"] / best["reference"]["lower_bound"] - 1
    assert policy["gap_at_most"] > policy["gap"]
    assert "True gap at most" in (folder / "report.html").read_text(encoding="utf-8")


def test_names_stay_text(folder, document):
    assert "<script" not in (folder / "report.html").read_text(encoding="utf-8")
    assert r"\$\textbackslash{}x\{ 50\% \&" in as_latex(document)
    rows = list(csv.DictReader(io.StringIO(tables.as_csv(document))))
    assert [row["policy"] for row in rows] == ["'" + AWKWARD] * 4


def test_every_latex_row_has_its_tables_columns(document):
    latex = as_latex(document)
    found = re.findall(r"\\begin\{tabular\}\{@\{\}(\w+)@\{\}\}(.*?)\\end", latex, re.DOTALL)
    assert [columns for columns, _ in found] == ["lrrr", "lrlr", "lrrr", "lrrrr"]
    for columns, body in found:
        assert {row.count(" & ") + 1 for row in body.splitlines() if " & " in row} == {len(columns)}


@pytest.mark.slow
def test_the_report_follows_from_the_results_alone(folder, tmp_path):
    arguments = ["--rebuild", str(folder / "results.json"), "--out", str(tmp_path)]
    main(arguments, command="compare")
    assert (tmp_path / "report.html").read_bytes() == (folder / "report.html").read_bytes()


def test_several_scenarios_lead_with_a_summary(folder, document):
    [entry] = document["summary"]
    worst = max(document["scenarios"], key=lambda scenario: scenario["policies"][0]["gap"])
    _, row = summary.summary_rows(document)
    assert row[3].endswith(f" on {worst['name']}") and row[4] == "2 of 2"
    assert float(row[2].split()[0]) == pytest.approx(
        100 * entry["interquartile_mean"]["value"], 0.05
    )
    assert as_text(document).startswith("All 2 scenarios\n") and row[2] in as_text(document)
    assert "performance-profile.pdf" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_leading_table_groups_methods_by_track_in_every_form(document):
    [row] = document["scenarios"][0]["policies"]
    kinds = {"Theirs": "informed", "Mine": "model-free", "Unsaid": None}
    rows = [row | {"name": name, "label": name, "track": kinds[name]} for name in kinds]
    scenario = document["scenarios"][0] | {"policies": rows, "over_seeds": None, "failures": []}
    results = document | {"scenarios": [scenario], "summary": None, "overall": None}
    order = ["Model-free", "Mine", "Track not stated", "Unsaid", "Informed", "Theirs"]
    assert [cells[0] for cells in summary.overview(results)[1:]] == order
    assert re.search(".*".join(order), as_latex(results).split("\\end{table}")[0], re.DOTALL)
    assert re.search(r"Mine \(2 seeds\) +model-free", as_text(results))


def test_rows_with_fewer_seeds_or_scenarios_than_the_others_say_so(document):
    results = copy.deepcopy(document)
    for place, scenario in enumerate(results["scenarios"]):
        [row] = scenario["policies"]
        seeds = {"Even": 2, "Uneven": 1 + place}
        scenario["policies"] = [
            row | {"name": name, "label": name, "runs": row["runs"][:count]}
            for name, count in seeds.items()
        ]
    results["scenarios"] += [copy.deepcopy(scenario) | {"name": name} for name in "ab"]
    del results["scenarios"][-1]["policies"][0]
    aggregate(results)
    marked = {name: ["†" in cell for cell in cells] for name, *cells in summary.overview(results)}
    assert marked["Even"] == [False] * 5 and marked["Uneven"] == [True, True, False, False, False]
    caption = summary.overview_caption(results)
    assert "2 seeds for Even" in caption and "1–2 seeds for Uneven" in caption
    scored_on = {cells[4] for cells in summary.summary_rows(results)[1:]}
    assert scored_on == {
        "3 of 4",
        "4 of 4, 1–2 seeds",
    }
    differences = str(summary.difference_rows(results))
    assert "Even (2 seeds, on 3 of 4)" in differences and "Uneven (1–2 seeds)" in differences


def test_the_leading_caption_discloses_unequal_budgets_and_published_runs(document):
    scenario = document["scenarios"][0]
    row = next(row for row in scenario["policies"] if not row["builtin"])

    def trained(name, steps, **more):
        runs = [run | {"steps": steps} for run in row["runs"]]
        return row | {"name": name, "label": name, "runs": runs} | more

    def caption(*rows):
        return summary.overview_caption(document | {"scenarios": [scenario | {"policies": rows}]})

    unequal = caption(trained("Mine", 500_000), trained("Theirs", 10**6, published=True))
    assert "500k steps for Mine; 1M steps for Theirs" in unequal
    assert "The runs of Theirs are those published" in unequal
    equal = caption(trained("Mine", 10**6), trained("Other", 10**6), trained("Rule", None))
    assert "steps" not in equal and "published" not in equal


def test_the_references_own_contradiction_reaches_the_terminal(monkeypatch):
    monkeypatch.setattr(cbm_gym.baselines.Reference, "contradiction", "contradiction on 1oo2")
    assert "Contradiction on 1oo2" in as_text(cbm_gym.compare("1oo2", worn(0.7), episodes=2))


def test_a_cost_below_the_lower_bound_is_called_a_contradiction(document):
    scenario = document["scenarios"][1]
    assert not any("Contradiction" in doubt for doubt in words.doubts(scenario))
    known = scenario["reference"] | {"lower_bound": 100 * scenario["reference"]["cost"]}
    assert "Contradiction on 16oo20" in words.doubts(scenario | {"reference": known})[0]


@pytest.mark.slow
def test_no_character_costs_the_report(tmp_path):
    def broken(levels):
        raise RuntimeError("bad \udcff \x00")

    scenario = cbm_gym.load("1oo2").replace(name="caf\udce9")
    with pytest.warns(UserWarning, match="broken failed"):
        cbm_gym.compare(
            scenario, {"_\ud800\x00": worn(0.7), "broken": broken}, episodes=2, out=tmp_path
        )
    assert "caf\N{REPLACEMENT CHARACTER}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_long_suite_shows_every_gap_and_failure_but_no_scenario_in_depth(document):
    scenarios = [document["scenarios"][1] | {"name": f"plant-{i}"} for i in range(11)]
    settings = document["settings"] | {"suite": "drawn", "from_names": True, "policies": None}
    suite = document | {"scenarios": scenarios, "settings": settings}
    text, html = as_text(suite), gap_report(suite)
    assert text.count(tables.gap_with_error(scenarios[0]["policies"][0])) >= 11
    assert text.count("broken FAILED") == html.count("broken failed") == 11
    assert html.count("<img") == 1 and "cbm-gym compare --suite drawn --seed 0" in html


@pytest.mark.parametrize(
    ("figures", "text"),
    [
        (([1_228_800], [35.2], [0, 1, 2]), "1.23M steps, 35 s, seeds 0–2"),
        (([20_000, 999_900], [2.54, 900], [3, 3]), "20k–1M steps, 2.5–900 s, seed 3"),
        (([512], [None], [0, 5, None]), "512 steps, seeds 0, 5"),
        (([], [], []), ""),
    ],
)
def test_a_learned_row_states_its_training(figures, text):
    assert tables.training_text(*figures) == text


def test_the_gauges_cost_is_a_range_that_holds_both_optima():
    sight = {"cost": 100, "error": 1, "exact": False, "lower_bound": 80}
    known = {"cost": 119, "error": 1, "lower_bound": 111.2, "exact_sight": sight}
    memoryless = {"builtin": True, "name": "memoryless", "gap": 0.021, "gap_error": 0.001}
    cost, worth = words.gauge({"reference": known, "policies": [memoryless]})
    assert "between 10.0% and 50.0%" in cost and "best-known policy costs 100.0 ± 1.0" in cost
    assert worth.startswith("Memory is worth 2.10% ± 0.10%")


def test_estimates_that_disagree_are_pointed_out(document):
    doubtful = json.loads(json.dumps(document))
    del doubtful["scenarios"][1]
    policy = doubtful["scenarios"][0]["policies"][0]
    policy["plain_cost"] = policy["cost"] + 3 * (policy["cost_error"] + policy["plain_cost_error"])
    policy["runs"][0]["warnings"] = ["wrappers unseen"]
    for text in (gap_report(doubtful), " ".join(as_text(doubtful).split())):
        assert "disagree by more than" in text and "wrappers unseen" in text


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_works_in_a_browser(browser, folder, tmp_path, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    trouble = []
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))
    page.on("console", lambda message: trouble.append(message.text))
    page.goto((folder / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    images = page.evaluate("[...document.images].map(i => [i.naturalWidth, i.width, i.alt])")
    assert len(images) >= 10
    assert all(natural > 0 and 150 < shown <= width and alt for natural, shown, alt in images)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert AWKWARD in page.locator("nav").inner_text()
    assert page.locator("h2").first.inner_text() == "Summary"
    assert "broken failed" in page.locator(".note.bad").first.inner_text()
    with page.expect_download() as download:
        page.locator("figure a.download").first.click()
    download.value.save_as(tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert trouble == []


@pytest.mark.slow
def test_crews_noise_and_memory_get_their_pictures(tmp_path):
    scenarios, policies = ["crew-8oo10", "noisy-2oo3"], ["threshold", "memoryless"]
    document = cbm_gym.compare(scenarios, policies, episodes=8, out=tmp_path, workers=1)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    for picture in ("crew-8oo10-crew", "noisy-2oo3-beliefs", "noisy-2oo3-episode-Best-known"):
        assert f'download="{picture}.pdf"' in html
    assert "has no map: Best known" in html and "noisy-2oo3-loss" not in html
    for text in (html, as_text(document)):
        assert "The gauge adds between" in text and "Memory is worth" in text
