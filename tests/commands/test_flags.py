import pytest

from cbm_gym.commands.main import main, parse


@pytest.mark.parametrize(
    "line",
    [
        "compare --seeds 2 --seeds 3",
        "compare --suite exact --suite=large",
        "solve 1oo2 --out a --out b",
        "train 1oo2 --agent ppo --agent dqn",
        "reproduce --seed 0 --seed 1",
        "fit data.csv --threshold 1 --out a.toml --out b.toml",
        "benchmark --rounds 9 --rounds 1",
    ],
)
def test_a_flag_with_two_values_gets_a_warning_and_the_last_wins(line, capsys):
    *_, last = line.replace("=", " ").split()
    assert last in map(str, vars(parse(line.split())).values())
    assert f"is given twice, so {last} is used" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train 1oo2 --set n_steps=8 --set N-steps=16", "n_steps is given twice"),
        ("train 1oo2 --steps 8 --set steps=16", "steps is given twice"),
        ("reproduce 1oo2 --vary interval=1,2 --intervals 3,4", "--intervals has no effect"),
    ],
)
@pytest.mark.filterwarnings("always")
def test_a_setting_with_two_values_gets_a_warning(line, message, capsys):
    # The seed is refused, which spares the test the work.
    assert main([*line.split(), "--seed", "-1"]) == 2
    assert message in capsys.readouterr().err


def test_a_repeated_list_is_joined(monkeypatch):
    asked = []
    monkeypatch.setattr("cbm_gym.commands.benchmark.measure", lambda *args: asked.append(args[0]))
    monkeypatch.setattr("cbm_gym.commands.benchmark.table", lambda _: "")
    assert main(["benchmark", "--only", "a", "b", "--only", "c"]) == 0
    assert asked == [["a", "b", "c"]]
