from . import agents as agents, baselines as baselines, envs as envs
from .comparison.comparing import compare as compare
from .evaluation.evaluate import evaluate as evaluate
from .fitting.fitting import fit as fit
from .model.components import (
    Component as Component,
    ComponentCosts as ComponentCosts,
    Costs as Costs,
    Repair as Repair,
)
from .model.context import read_context as read_context
from .model.copulas import Copula as Copula
from .model.loading import load as load, save as save
from .model.processes import (
    Gamma as Gamma,
    InverseGaussian as InverseGaussian,
    Poisson as Poisson,
    Wiener as Wiener,
)
from .model.reliability import reliability as reliability
from .model.scales import Scale as Scale
from .model.scenario import Scenario as Scenario

__version__: str
