from .drawn import DrawnEnv as DrawnEnv, DrawnVectorEnv as DrawnVectorEnv
from .jax import make_jax as make_jax
from .parallel import MaintenanceParallelEnv as MaintenanceParallelEnv
from .single import MaintenanceEnv as MaintenanceEnv
from .vector import MaintenanceVectorEnv as MaintenanceVectorEnv
from .wrappers import (
    BeliefObservation as BeliefObservation,
    VectorBeliefObservation as VectorBeliefObservation,
)
