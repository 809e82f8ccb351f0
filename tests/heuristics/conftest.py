import pytest

from cbm_gym.model.presets import PRESETS


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CBM_GYM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def no_rules(monkeypatch):
    """Leaves the tuned rules out of a search, so that policy iteration is tested by itself."""
    monkeypatch.setattr("cbm_gym.baselines.heuristics.best_known._TUNERS", ())


@pytest.fixture(scope="session")
def quick():
    """A preset with ten sub-steps and a short horizon: cheap, and not shipped."""
    return lambda name, **fields: PRESETS[name].replace(
        **{"substep": PRESETS[name].interval / 10, "discount_rate": 0.1} | fields
    )
