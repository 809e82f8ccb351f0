"""The Gymnasium ids: CBM-NAME-v0 for each named scenario, CBM-v0 for any, and CBM-drawn-v0."""

import gymnasium

from cbm_gym.model.loading import NAMED


def register_environments() -> None:
    ids = {"CBM-v0": "1oo2"} | {f"CBM-{name}-v0": name for name in NAMED}
    for env_id, name in ids.items():
        gymnasium.register(
            env_id,
            entry_point="cbm_gym.envs.single:MaintenanceEnv",
            vector_entry_point="cbm_gym.envs.vector:MaintenanceVectorEnv",
            kwargs={"scenario": name},
        )
    gymnasium.register(
        "CBM-drawn-v0",
        entry_point="cbm_gym.envs.drawn:DrawnEnv",
        vector_entry_point="cbm_gym.envs.drawn:DrawnVectorEnv",
        kwargs={"context": "full"},
    )
