"""The outcome of a fit, as JSON and as a commented scenario file."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

from cbm_gym.fitting.checks.diagnostics import Assessment
from cbm_gym.fitting.dependence.calibration import Timing
from cbm_gym.fitting.dependence.selection import Dependence
from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.tables.headings import tidy
from cbm_gym.model.fit_record import names_a_unit
from cbm_gym.model.loading import dumps
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import PathLike, write_atomically

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A fitted `scenario`, with the evidence for it.

    Attributes:
        scenario: The scenario, whose `fit` holds the warnings and the placeholders too.
        components: Each component's `process`, mean `life`, `median_life`, `life_interval` and
            gauge `noise`, with the likelihood fits among its `candidates`.
        placeholders: The keys of the scenario that came from neither the data nor the caller.
        notes: How the data were read and used.
        warnings: Where the fit may mislead, the gravest first.
    """

    scenario: Scenario
    components: tuple[ComponentFit, ...]
    assessments: tuple[Assessment, ...]
    dependence: Dependence | None
    timing: Timing
    time_label: str
    rows: int
    where: dict[str, object]
    placeholders: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def source(self) -> str:
        """The amount of data and its unit of time, in words."""
        unit = self.time_label if names_a_unit(self.time_label) else "the table's own"
        chosen = " and ".join(f"{name} = {value}" for name, value in self.where.items())
        return f"{self.rows:,} rows{chosen and f' with {chosen}'}. Unit of time: {unit}"

    def to_dict(self) -> dict[str, Any]:
        """What `cbm-gym fit --json` prints.

        Returns:
            Every estimate, candidate and back-test, as plain lists and dicts.
        """
        scenario = self.scenario.to_dict()
        return {
            "kind": "fit",
            "format": FORMAT,
            "rows": self.rows,
            "where": {str(name): str(value) for name, value in self.where.items()},
            "time_unit": self.time_label,
            "components": [
                component.to_dict()
                | {"back_test": [passage.to_dict() for passage in assessment.passages]}
                | {"groups": [asdict(group) for group in assessment.groups]}
                for component, assessment in zip(self.components, self.assessments, strict=True)
            ],
            "copula": {
                **scenario["copula"],
                "substep": self.scenario.substep,
                "time_step": self.timing.method,
                "explanation": self.timing.explanation,
                "data": self.dependence.to_dict() if self.dependence else None,
            },
            "placeholders": list(self.placeholders),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "scenario": scenario,
        }

    def save(self, path: PathLike) -> None:
        """Write the scenario file, with its placeholders marked.

        Args:
            path: The file to write or replace.
        """
        write_atomically(path, self.to_toml())

    def to_toml(self) -> str:
        """The text that `save` writes."""
        paragraphs = [
            f"Fitted by cbm-gym to {self.source}.",
            "The manual's page docs/reference/scenario-file.md explains every key.",
        ]
        paragraphs += [
            f"{component.name}: level = {component.scale.formula}."
            + ("" if component.scale.power == 1 else " An imperfect repair removes a share of it.")
            for component in self.components
            if component.written.scale
        ]
        if self.scenario.n > 1:
            paragraphs.append(self.timing.explanation)
        paragraphs += [f"Warning: {warning}" for warning in self.warnings]
        lines = [
            f"# {line}"
            for paragraph in paragraphs
            for line in textwrap.wrap(tidy(paragraph), 96, break_on_hyphens=False)
        ]
        return "\n".join([*lines, "", dumps(self.scenario)])
