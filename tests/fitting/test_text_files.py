"""Text in any encoding, and scenario files as people type them."""

import pytest

import cbm_gym
from cbm_gym.support.text import read_text

SCENARIO = """name = "Pompe é"
k = 2
interval = 1.4
discount_rate = 0.01

[costs]
inspection = 0.15
corrective = 15
downtime = 2
setup = 1
preventive = 1

[[components]]
threshold = 10
process = { family = "gamma", shape = 2.5, rate = 2 }

[[components]]
threshold = 20
process = { family = "wiener", drift = 1.25, sigma = 0.75 }
"""


def load_text(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "plant.toml"
    path.write_bytes(text.encode(encoding))
    return cbm_gym.load(path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"],
)
def test_every_unicode_encoding_and_line_end(tmp_path, encoding, line_end):
    path = tmp_path / "text"
    path.write_bytes(SCENARIO.replace("\n", line_end).encode(encoding))
    assert read_text(path, max_bytes=10_000) == SCENARIO


def test_a_legacy_code_page_is_assumed_aloud_or_named(tmp_path):
    path = tmp_path / "text"
    path.write_bytes("é\n".encode() + "é €\n".encode("cp1252"))
    with pytest.warns(UnicodeWarning, match="line 2.*Windows-1252"):
        assert read_text(path, max_bytes=100) == "é\né €\n"
    path.write_bytes("Насос".encode("cp1251"))
    assert read_text(path, max_bytes=100, encoding="cp1251") == "Насос"


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"x" * 101, None, "101 bytes; the limit is 100"),
        (b"PK\x03\x04rest", None, "workbook"),
        (b"first line\nsecond\x00line of text\n", None, "line 2: holds a zero byte"),
        (b"a\n\xff", "utf-8", "line 2: the text is not valid utf-8"),
        (b"a", "klingon", "'klingon' is unknown"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, encoding, message):
    path = tmp_path / "text"
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_text(path, max_bytes=100, encoding=encoding)


@pytest.mark.parametrize(
    "text",
    [
        SCENARIO.replace('"gamma"', "“gamma”").replace('"wiener"', "‘wiener’"),
        SCENARIO.replace("k = 2", "k\xa0=\xa0２"),
        SCENARIO.replace("gamma", "Gamma").replace("[costs]", "[Costs]").replace("k =", "K ="),
        SCENARIO.replace("é", "e\u0301"),
        f"```toml\n{SCENARIO}```\n",
    ],
)
def test_slips_with_one_meaning_are_forgiven(tmp_path, text):
    assert load_text(tmp_path, text, "utf-16") == load_text(tmp_path, SCENARIO)


def test_forgiving_leaves_names_alone(tmp_path):
    text = SCENARIO.replace("Pompe é", "“No ２” – x").replace("k = 2", "k\xa0= 2")
    assert load_text(tmp_path, text).name == "“No ２” – x"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.4", "1,4", "line 3, 'interval = 1,4': write numbers with a decimal point"),
        ("2.5", "2,5", "line 15.*decimal point"),
        ("= 15", "= 15 000", "line 8.*no comma or space"),
        ("= 15", "= €15", "line 8.*no unit"),
        ("0.01", "1%", "line 4.*no unit"),
        ("0.15", ".15", "line 7.*a digit on each side"),
        ("2.5", "25/9", "line 15.*not a calculation"),
        ('"gamma"', "gamma", "line 15.*needs quotes"),
        ("k = 2", "k: 2", "line 2.*key = value"),
        ("k = 2", "k =", "line 2.*missing"),
        ("name =", "My plant, 2024\nname =", "line 1.*must start with #"),
        ("setup = 1", "setup = 1\nsetup = 2", "line 11.*twice"),
        ("setup = 1", "setup = -1", "line 10: costs.setup is -1"),
        ("setup", "setpu", "line 10: costs has an unknown key 'setpu'"),
        ("= 20", '= "20"', "line 18: components entry 2: threshold.*without quotes"),
        ("k = 2", "k = 3", "line 2: k "),
    ],
)
def test_other_slips_get_their_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        load_text(tmp_path, SCENARIO.replace(old, new, 1))
