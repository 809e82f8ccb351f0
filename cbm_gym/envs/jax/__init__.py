"""The environment in JAX. Nothing imports JAX until `make_jax` is called."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cbm_gym.model.loading import load

if TYPE_CHECKING:
    from cbm_gym.envs.jax.environment import EnvParams, MaintenanceJaxEnv
    from cbm_gym.envs.time_limits import Horizon
    from cbm_gym.model.scenario import Scenario
    from cbm_gym.support.files import PathLike


def make_jax(
    scenario: Scenario | PathLike = "1oo2",
    *,
    pool: int | bool | None = None,
    horizon: Horizon = "auto",
) -> tuple[MaintenanceJaxEnv, EnvParams]:
    """The environment as pure JAX functions with gymnax's signatures. It needs the extra `jax`.

    Args:
        scenario: A Scenario, a preset's name or a path. Its copula must not be a vine.
        pool: True, or a size, takes whole periods from a fixed pool on the device, which is
            quicker and slightly biased. By default every sub-step is drawn.
        horizon: The periods in an episode. By default it ends once the discount has fallen below
            0.001, and with None it never ends.

    Returns:
        The environment, and the parameters to pass to its `reset` and `step`.
    """
    try:
        from cbm_gym.envs.jax.environment import MaintenanceJaxEnv
    except ModuleNotFoundError as error:
        if not str(error.name).startswith("jax"):
            raise
        raise ImportError(
            "make_jax needs the extra cbm-gym[jax]; in your clone, run: pip install '.[jax]'"
        ) from None
    env = MaintenanceJaxEnv(load(scenario), pool, horizon)
    return env, env.default_params
