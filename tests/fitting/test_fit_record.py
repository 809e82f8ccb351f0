"""What a fit knew stays with its scenario, and changes none of its results."""

import re
import tomllib
from pathlib import Path

import pytest
import tomli_w

import cbm_gym
from cbm_gym.planning.life_ends import with_lives_at

CASES = Path(__file__).with_name("cases")
STORED = Path(__file__).parents[1] / "stored" / "format-1"


@pytest.fixture(scope="module")
def fit():
    return cbm_gym.fit(CASES / "rates.csv", 10, count=2, repair={"perfect": 0.8})


@pytest.fixture
def loaded(tmp_path):
    def load(text):
        (tmp_path / "s.toml").write_text(text, "utf-8")
        return cbm_gym.load(tmp_path / "s.toml")

    return load


def keys(scenario):
    return {own.key for own in scenario.fit.placeholders}


def test_the_record_survives_saving_and_changes_no_comparison(fit, loaded, tmp_path):
    scenario = loaded(fit.to_toml())
    assert scenario.fit == fit.scenario.fit
    assert scenario.fit.warnings == fit.warnings and keys(scenario) == set(fit.placeholders)
    cbm_gym.save(scenario.replace(name="other"), tmp_path / "again.toml")
    assert cbm_gym.load(tmp_path / "again.toml").fit == scenario.fit
    without_comments = tomli_w.dumps(tomllib.loads(fit.to_toml()))
    assert loaded(without_comments).fit == scenario.fit
    plain = scenario.replace(fit=None)
    assert plain == scenario and plain.fingerprint == scenario.fingerprint
    assert not plain.differences(scenario) and "fit" not in plain.to_dict()


def test_a_placeholder_ends_with_its_value_or_its_mark(fit, loaded):
    text, pending = fit.to_toml(), set(fit.placeholders)
    assert keys(fit.scenario.replace(interval=1)) == pending - {"interval"}
    assert keys(loaded(text.replace("setup = 1.0", "setup = 2.0"))) == pending - {"costs.setup"}
    assert keys(loaded(text.replace("k = 2  # PLACEHOLDER", "k = 2"))) == pending - {"k"}
    assert not keys(loaded(text.replace("  # PLACEHOLDER", "")))


@pytest.mark.parametrize("name", ["fitted-in-comments.toml", "fitted.toml"])
def test_stored_files_give_their_record(fit, name, tmp_path):
    cbm_gym.save(STORED / name, tmp_path / "s.toml")
    scenario = cbm_gym.load(tmp_path / "s.toml")
    assert keys(scenario) == set(fit.placeholders)
    (warning,) = scenario.fit.warnings
    assert warning.startswith("'wear': units have different rates") and "#" not in warning


def test_lives_move_to_the_ends_of_their_intervals(fit):
    ends = [with_lives_at(fit.scenario, end).lives[0] for end in ("low", "high")]
    assert ends == pytest.approx(fit.components[0].life_interval, rel=1e-4)
    assert with_lives_at(cbm_gym.load("1oo2"), "low") is None


@pytest.mark.parametrize(
    ("pattern", "typed", "message"),
    [(r"low = [\d.]+", "low = 99", "low is 99"), ("warnings =", "warning =", "'warnings'")],
)
def test_a_mistyped_record_is_named(fit, loaded, pattern, typed, message):
    with pytest.raises(ValueError, match=message):
        loaded(re.sub(pattern, typed, fit.to_toml()))
