"""Write the simulated readings that `cbm-gym fit example` uses, or a larger table like them."""

import argparse
from datetime import date, timedelta

from cbm_gym.commands.table_flags import EXAMPLE
from cbm_gym.model.copulas import Copula
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.processes import Gamma, InverseGaussian
from cbm_gym.model.scenario import Component, Costs, Scenario
from cbm_gym.support.files import write_atomically

_WEEKS, _SEED = 26, 0
_NEW_SEAL = 0.2
_FIRST_DAY = date(2024, 1, 1)

TRUTH = Scenario(
    k=2,
    interval=7 * _WEEKS,
    substep=7,
    discount_rate=1e-4,
    costs=Costs(inspection=0, corrective=1, downtime=0, setup=0, preventive=0),
    copula=Copula("gumbel", tau=0.4),
    components=[
        Component(8, Gamma(shape=0.3, rate=7.5), name="bearing"),
        Component(1, InverseGaussian(mean=0.005, shape=0.001), name="seal"),
    ],
)


def example_csv(pumps: int = 12) -> str:
    """Weekly readings of each pump's bearing and seal, of which one is missing."""
    growth = sample_paths(TRUTH, pumps, _SEED).growth * TRUTH.thresholds
    lines = [
        f"# SIMULATED, not measured: written by scripts/maintainers/make_example_readings.py "
        f"with seed {_SEED}",
        f"# Time in days. Bearing: {TRUTH.components[0].process}; fails at 8",
        f"# Seal: {TRUTH.components[1].process}; new at {_NEW_SEAL}; fails at {1 + _NEW_SEAL}",
        f"# Weekly steps are joined by a Gumbel copula with tau {TRUTH.copula.tau}",
        "pump,date,bearing,seal",
    ]
    for pump, path in enumerate(growth, start=1):
        for week, (bearing, seal) in enumerate([(0, 0), *path]):
            seal_text = "" if (pump, week) == (3, 11) else f"{_NEW_SEAL + seal:.4f}"
            day = _FIRST_DAY + timedelta(weeks=week)
            lines.append(f"P{pump:02},{day},{bearing:.3f},{seal_text}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pumps", type=int, default=12, help="each has 27 rows")
    parser.add_argument("--out", default=EXAMPLE)
    args = parser.parse_args()
    write_atomically(args.out, example_csv(args.pumps))
