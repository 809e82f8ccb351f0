"""Tables of units in service, as `solve --fleet` reads them."""

import numpy as np
import pytest

import cbm_gym
from cbm_gym.fitting.tables.headings import Layout
from cbm_gym.model.fit_record import FitRecord
from cbm_gym.planning.fleet_table import read_fleet

WEAR = cbm_gym.Gamma(2, 2)
PAIR = cbm_gym.load("1oo2")
PUMP = PAIR.replace(
    components=[cbm_gym.Component(10, WEAR, name=own) for own in ("bearing", "seal")]
)
TOOL = PAIR.replace(copula={}, components=[cbm_gym.Component(10, WEAR, name="wear")])


@pytest.fixture
def read(tmp_path):
    def read(text, scenario, **layout):
        (tmp_path / "fleet.csv").write_text(text.replace(" ", "\n"))
        return read_fleet(tmp_path / "fleet.csv", scenario, Layout(**layout))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "unit,wear A,2 B,7.5 C,4",
        "pump;depth A;2 B;7,5 C;4",
        "site,pump,wear,celsius x,A,2,20.5 x,B,7.5,31 y,C,4,25",
        "pump,hours,depth A,10,2 B,20,7.5 C,30,4",
        "pump,date,wear A,2024-01-05,2 B,2024-01-05,7.5 C,2024-01-05,4",
        "unit,time,level A,1,2 A,0,1 B,5,7.5 C,0,0 C,3,4",
        "unit,0,10,20 A,0,1,2 B,1,7.5, C,0,2,4",
        "time,A,B,C 0,0,0,0 1,1.5,7.5,2 2,2,,4",
        "unit,time,level A,0,0 A,5,5 A,9,9 B,0,0 B,4,3 B,9,7.5 C,1,1 C,2,3 C,3,4 A,0,0 A,1,2",
    ],
)
def test_every_form_gives_each_units_latest_reading(read, text):
    fleet = read(text, TOOL, columns_are="units" if text.startswith("time") else None)
    rows = zip(fleet.unit, fleet.readings[:, 0], strict=True)
    assert {fleet.units[unit]: reading for unit, reading in rows} == {"A": 2, "B": 7.5, "C": 4}


@pytest.mark.parametrize(
    ("text", "scenario"),
    [
        ("unit,Seal,bearing 1,2,1 2,4,3", PUMP),
        ("pump,part,value 1,seal,2 1,bearing,1 2,bearing,3 2,seal,4", PUMP),
        ("unit,time,left,right 1,0,1,2 2,0,3,4", PAIR),
        ("bearing,seal 1,2 3,4", PUMP),
    ],
)
def test_components_are_matched_by_name_or_else_in_order(read, text, scenario):
    assert read(text, scenario).readings.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "scenario", "message"),
    [
        ("unit,left,right A,1,2 B,3,4", PUMP, "the scenario's components are"),
        ("unit,wear A,1 B,2 A,3", TOOL, "lines 2, 4 .*--time-column"),
    ],
)
def test_what_cannot_be_matched_is_refused(read, text, scenario, message):
    with pytest.raises(ValueError, match=message):
        read(text, scenario)


def test_the_fits_headings_and_unit_of_time_are_used_again(read):
    record = FitRecord(time_unit="weeks", dated=True, unit_column="tag", level_columns=("mm",))
    text = "unit,tag,date,mm,bar 1,A,2024-01-01,1,5 1,A,2024-01-15,2,6"
    fleet = read(text, TOOL.replace(fit=record))
    assert (fleet.units, fleet.time.tolist(), fleet.warnings) == (["A"], [0, 2], [])


def test_only_a_lasting_fall_is_maintenance(read):
    levels = {"A": [5, 6, 7, 1, 2], "B": [5, 6, 1, 8, 9], "C": [5, 6, 5.8, 7, 8]}
    rows = [f"{unit},{time},{y}" for unit, own in levels.items() for time, y in enumerate(own)]
    fleet = read(" ".join(["unit,time,wear", *rows]), TOOL)
    assert np.flatnonzero(fleet.maintained).tolist() == [3]
