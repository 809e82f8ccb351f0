"""Gymnasium and PettingZoo views of the simulator."""

from typing import TYPE_CHECKING

from cbm_gym.support.lazy import lazy_exports

if TYPE_CHECKING:
    from cbm_gym.envs.parallel import MaintenanceParallelEnv
    from cbm_gym.envs.single import MaintenanceEnv
    from cbm_gym.envs.vector import MaintenanceVectorEnv

__all__ = ["MaintenanceEnv", "MaintenanceParallelEnv", "MaintenanceVectorEnv"]
__getattr__ = lazy_exports(
    __name__,
    {
        "MaintenanceEnv": ".single",
        "MaintenanceParallelEnv": ".parallel",
        "MaintenanceVectorEnv": ".vector",
    },
)
