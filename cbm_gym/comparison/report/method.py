"""The page's last section: how the numbers were made, and how to make them again."""

import json
import shlex

from cbm_gym.comparison.records import Arguments, Results, all_rows
from cbm_gym.comparison.report import words
from cbm_gym.plotting import page


def method_section(results: Results) -> list[str]:
    scenarios, arguments = results["scenarios"], results["settings"]
    rows = all_rows(results)
    used = {row["estimator"] for row in rows}
    texts = [words.GAP, *(text for name, text in words.ESTIMATORS.items() if name in used)]
    if any(row.get("published") for row in rows):
        texts.append(words.PUBLISHED)
    references = [
        [each["name"], each["reference"]["method"], f"{each['episodes']:,}", each["fingerprint"]]
        for each in scenarios
    ]
    header = ["Scenario", "Reference", "Episodes", "Fingerprint"]
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    return [
        *map(page.paragraph, texts),
        page.table(header, references, text_columns=(0, 1)),
        page.heading("To repeat it"),
        *(_recipe(part) for part in arguments.get("merged", [arguments])),
        page.aside("Then merge the folders with --rebuild.") if "merged" in arguments else "",
        _settings(results),
        page.aside(f"Made with {versions}."),
    ]


def _settings(results: Results) -> str:
    """Each policy's settings, once for all the scenarios on which they are the same."""
    places: dict[tuple[str, str], list[str]] = {}
    for scenario in results["scenarios"]:
        for row in (row for row in scenario["policies"] if "settings" in row):
            text = json.dumps(row["settings"], indent=2, ensure_ascii=False)
            places.setdefault((row["label"], text), []).append(scenario["name"])
    listing = [f"{label} on {', '.join(names)}: {text}" for (label, text), names in places.items()]
    return page.details("The settings", page.code("\n".join(listing))) if listing else ""


def _recipe(arguments: Arguments) -> str:
    if not arguments["from_names"]:
        given = {key: value for key, value in arguments.items() if key != "from_names"}
        intro = page.paragraph("Call cbm_gym.compare with the same objects and these settings.")
        return intro + page.code(json.dumps(given, indent=2, ensure_ascii=False))
    suite = arguments.get("suite")
    parts = ["cbm-gym", "compare", *(["--suite", suite] if suite else arguments["scenarios"])]
    for name in arguments["policies"] or []:
        parts += ["--policy", name]
    for key in ("seed", "seeds", "steps", "episodes", "zero_shot"):
        if (value := arguments.get(key)) is not None:
            parts += [f"--{key.replace('_', '-')}", str(value)]
    parts += [f"--{key}" for key in ("pretrained", "published") if arguments.get(key)]
    return page.code(shlex.join(parts))
