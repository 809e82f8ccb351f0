"""One scenario's section of the page: how its policies learn, act and lose money."""

import tomli_w

from cbm_gym.comparison.records import Row, ScenarioRecord, is_reference
from cbm_gym.comparison.report import behaviour, charts, counts, curves, maps, words
from cbm_gym.comparison.report.tracks import track_of
from cbm_gym.plotting import page
from cbm_gym.plotting.style import render

_MOST_PICTURED = 8


def in_depth(scenario: ScenarioRecord) -> list[str]:
    policies = scenario["policies"]
    viewed = [row for row in policies if "views" in row and not _is_trivial(row)]
    # Where not all fit, the agents and the users' policies come before the rules.
    pictured = sorted(viewed, key=lambda row: row["builtin"])[:_MOST_PICTURED]
    rivals = [p for p in pictured if not is_reference(p, scenario)]
    panels = maps.panels(scenario, rivals)
    blocks = [
        page.paragraph(words.system(scenario)),
        *_overview(scenario, pictured),
        *_beliefs(scenario),
        *_maps(scenario, panels),
        *_count_maps(scenario, pictured),
        *_timelines(scenario, panels),
        *_losses(scenario, rivals),
    ]
    for paper in (policy for policy in policies if "paper_grid" in policy):
        blocks.append(page.heading("Why the paper's table value is not the optimum"))
        blocks.append(page.paragraph(words.paper_difference(scenario, paper)))
    described = [
        [p["label"], track_of(p), p["description"]] for p in policies if "description" in p
    ]
    if described:
        listing = page.table(["Policy", "Track", "What it is"], described, text_columns=(0, 1, 2))
        blocks.append(page.details("The policies", listing))
    return [
        *blocks,
        page.details("The scenario's file", page.code(tomli_w.dumps(scenario["scenario"]))),
    ]


def _is_trivial(row: Row) -> bool:
    """Whether the policy's behaviour needs no picture."""
    return row["builtin"] and row["name"] in ("never", "failed_only")


def _overview(scenario: ScenarioRecord, pictured: list[Row]) -> list[str]:
    name = scenario["name"]
    pictures = curves.pictures([scenario], f"{name}-learning")
    if responsive := [policy for policy in pictured if "response" in policy["views"]]:
        figure = behaviour.response_curves(scenario, responsive)
        description = "The number of components maintained against the number near failure"
        caption = "Over the inspections of a working system that each policy meets."
        pictures.append(page.picture(figure, f"{name}-response", description, caption=caption))
    if crewed := [policy for policy in responsive if "crew_full" in policy["views"]["response"]]:
        figure = behaviour.crew_curves(scenario, crewed)
        description = "How often the whole crew is used, against the number near failure"
        caption = "The key gives the share of all inspections at which the whole crew is used."
        pictures.append(page.picture(figure, f"{name}-crew", description, caption=caption))
    description = "Each policy's inspection, preventive, corrective and downtime costs"
    caption = "Plain estimates. Preventive maintenance includes its set-up."
    pictures.append(
        page.picture(charts.cost_split(scenario), f"{name}-costs", description, caption=caption)
    )
    return [page.gallery(pictures, columns=2)]


def _beliefs(scenario: ScenarioRecord) -> list[str]:
    if not (beliefs := scenario["reference"]["views"].get("beliefs")):
        return []
    caption = (
        "One episode under the reference's policy. The belief comes from the readings and repairs "
        "so far, each component filtered by itself."
    )
    description = "Each component's true level, its readings and the filter's belief"
    figure = behaviour.belief_traces(beliefs)
    return [
        page.heading("The belief beside the truth"),
        page.picture(figure, f"{scenario['name']}-beliefs", description, caption=caption),
    ]


def _maps(scenario: ScenarioRecord, panels: list[maps.Panel]) -> list[str]:
    if not (shown := [panel for panel in panels if "maps" in panel.views]):
        return []
    what = words.observed(scenario)
    blocks: list[str] = [
        page.heading("What each policy does"),
        page.legend(maps.key_of(scenario).values()),
    ]
    for index, view in enumerate(shown[0].views["maps"]):
        third = "" if view["third"] is None else f", with component 3 at {view['third']:.0%}"
        name, start = f"{scenario['name']}-maps-{index + 1}", maps.map_start(shown, index)
        pictures = [
            page.picture(
                maps.policy_map(scenario, panel, index, start),
                name,
                f"The action of {panel.label} at each pair of {what}{third}",
                pdf=False,
            )
            for panel in shown
        ]
        sheet = render(maps.map_sheet(scenario, shown, index), "pdf")
        units = "in shocks" if all(view.get("shocks", [0])) else "as shares of the threshold"
        caption = f"The action at each pair of {what}, {units}{third}. "
        if "maps" in panels[0].views:
            caption += "The black lines are the reference's boundaries. "
        if start:
            caption += f"Nothing changes below {start:.0%}. "
        caption += "Of several seeds, a map shows the median one. Its title gives that seed's gap. "
        caption += page.download("PDF", f"{name}.pdf", sheet)
        gallery = page.gallery(pictures, columns=5, caption=caption)
        blocks.append(page.details(f"The same{third}", gallery) if index else gallery)
    if others := [panel.label for panel in panels if "maps" not in panel.views]:
        blocks.append(page.aside(f"A policy with memory has no map: {words.listed(others)}."))
    return blocks


def _count_maps(scenario: ScenarioRecord, pictured: list[Row]) -> list[str]:
    """Only for whole shocks, and where no map shows the levels themselves."""
    shown = [policy for policy in pictured if "counts" in policy["views"]]
    if all("maps" in policy["views"] for policy in shown):
        return []
    pictures = [
        page.picture(
            counts.maintained_map(policy, shown),
            f"{scenario['name']}-counts-{policy['label']}",
            f"The number that {policy['label']} maintains, by the counts of worn components",
        )
        for policy in shown
    ]
    caption = (
        "The number of components maintained, by how many have failed and how many are one shock "
        "from failing, averaged over the other levels. Grey counts are hardly ever met."
    )
    return [
        page.heading("What each policy does"),
        page.gallery(pictures, columns=5, caption=caption),
    ]


def _timelines(scenario: ScenarioRecord, panels: list[maps.Panel]) -> list[str]:
    """Only where some policy has no map."""
    if all("maps" in panel.views for panel in panels):
        return []
    pictures = [
        page.picture(
            behaviour.timeline(title, views, scenario),
            f"{scenario['name']}-episode-{label}",
            f"Levels and maintenance during one episode of {label}",
        )
        for label, title, views in panels
    ]
    stride = panels[0].views["timeline"]["stride"]
    caption = "The start of one episode, with the same wear for every policy."
    if words.observed(scenario) == "readings":
        caption += " Colours show the true levels, which the policies do not see."
    if stride > 1:
        caption += f" A column shows the worst levels of {stride} inspections."
    if scenario["n"] > behaviour.MOST_FOLLOWED:
        caption += " The system has failed when the failed components reach past the dashed line."
    return [
        page.heading("One episode"),
        page.legend(behaviour.TIMELINE_KEY),
        page.gallery(pictures, columns=2, caption=caption),
    ]


def _losses(scenario: ScenarioRecord, rivals: list[Row]) -> list[str]:
    behind = [policy for policy in rivals if policy["gap"]]
    if losers := [policy for policy in behind if "loss" in policy["views"]]:
        figures = (maps.loss_map(scenario, policy, maps.loss_start(losers)) for policy in losers)
    elif losers := [policy for policy in behind if "loss" in policy["views"].get("counts", ())]:
        figures = (counts.loss_map(policy, losers) for policy in losers)
    else:
        return []
    pictures = [
        page.picture(
            figure,
            f"{scenario['name']}-loss-{policy['label']}",
            f"The levels at which {policy['label']} loses money on {scenario['name']}",
        )
        for policy, figure in zip(losers, figures, strict=True)
    ]
    caption = (
        "Regret weighted by discounted visits: what the policy's choice costs more than the "
        "best one, times how often it meets that state. A cell's colour is its share of the gap "
        "in the title."
    )
    gallery = page.gallery(pictures, columns=5, caption=caption)
    return [page.heading("Where the money is lost"), gallery]
