import dataclasses
import math
import re

import pytest

import cbm_gym
from cbm_gym import Component, Gamma
from cbm_gym.model.loading import NAMED

FORMAT_1 = """
format = 1
k = 2
interval = 1.4
discount_rate = 0.01

[costs]
inspection = 0.15
corrective = 15
downtime = 2
setup = 1
preventive = 1

[copula]
family = "clayton"
tau = 0.5

[[components]]
count = 3
threshold = 10
process = { family = "gamma", shape = 2.77778, rate = 2.22222 }
repair = { perfect = 0.5, a = 1, b = 1 }
"""


def load_text(tmp_path, text):
    (tmp_path / "plant.toml").write_text(text)
    return cbm_gym.load(tmp_path / "plant.toml")


def test_a_format_1_file_and_its_defaults(tmp_path):
    scenario = load_text(tmp_path, FORMAT_1)
    assert (scenario.name, scenario.n, scenario.actions) == ("plant", 3, "worst")
    assert scenario.components[0].process == Gamma(2.77778, 2.22222)
    assert scenario.substep == pytest.approx(0.014)
    assert scenario.replace(interval=3).substep == scenario.substep
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.k = 1


def test_every_named_scenario_survives_a_file(tmp_path):
    for scenario in NAMED.values():
        cbm_gym.save(scenario, tmp_path / "saved.toml")
        assert cbm_gym.load(tmp_path / "saved.toml") == scenario


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k = 2", "k = 4", "k (of N = 3) is 4"),
        ("k = 2", "k = true", "k (of N = 3) is True"),
        ("k = 2", "", "lacks the key 'k'"),
        ("rate = 2.22222", "rate = -2", "process.rate is -2"),
        ("interval = 1.4", "interval = nan", "interval is nan"),
        ("interval = 1.4", "interval = 1.4\nsubstep = 1e-9", "substep is 1e-09"),
        ("tau = 0.5", "tau = 1", "copula.tau is 1"),
        ("tau = 0.5", "theta = 39", "copula.theta is 39"),
        ("tau = 0.5", "tau = 0.5\ntheta = 2", "exactly one of tau, theta"),
        ('"clayton"', '"t"', "copula.df is missing"),
        ('"clayton"', '"claytn"', "Did you mean 'clayton'?"),
        ('"clayton"\ntau = 0.5', '"normal"\ntau = -0.5', "for 3 components"),
        ('"clayton"\ntau = 0.5', '"normal"\ncorrelation = [[1, 0], [0, 1]]', "for 2 components"),
        ('"clayton"\ntau = 0.5', '"normal"\ncorrelation = [[1, 2], [2, 1]]', "positive definite"),
        ('"clayton"\ntau = 0.5', '"vine"\nvine = "{}"', "vine"),
        ("discount_rate = 0.01", "discount_rate = 0", "discount_rate is 0"),
        ("downtime", "downtme", "Did you mean 'downtime'?"),
        ("perfect = 0.5", "perfect = 1.5", "repair.perfect is 1.5"),
        ("count = 3", "count = 1000000000", "count is 1000000000"),
        ("format = 1", "format = 2", "newer cbm-gym"),
        ("[[components]]", "[components]", "[[components]]"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load_text(tmp_path, FORMAT_1.replace(old, new))


def test_doubtful_scenarios_warn(tmp_path):
    with pytest.warns(UserWarning, match="not below corrective"):
        load_text(tmp_path, FORMAT_1.replace("corrective = 15", "corrective = 4"))
    with pytest.warns(UserWarning, match="fewer than ten sub-steps"):
        cbm_gym.load("1oo2").replace(substep=0.2)


def test_a_fingerprint_follows_the_numbers_and_not_the_names():
    base = cbm_gym.load("1oo2")
    part = base.components[0]
    split = [Component(10, part.process, part.repair, name=name) for name in "ab"]
    assert base.replace(name="mine", components=split).fingerprint == base.fingerprint
    assert base.replace(interval=math.nextafter(1.2, 2)).fingerprint != base.fingerprint
    assert base.replace(actions="subset").fingerprint != base.fingerprint
