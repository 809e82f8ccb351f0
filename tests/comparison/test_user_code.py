import base64
import functools
import json
import shutil
from pathlib import Path

import msgspec
import policy_examples
import pytest

import cbm_gym
from cbm_gym.commands.main import main
from cbm_gym.comparison import user_code
from cbm_gym.comparison.file_reads import unchanged
from cbm_gym.comparison.runs import parameters_task
from cbm_gym.comparison.specs import Code, UserCode, to_json
from cbm_gym.tasks import Task, run_tasks

FILES = {
    "lab/__init__.py": "",
    "lab/agent.py": (
        "from . import nets\n"
        "class Agent:\n"
        "    def __init__(self, scenario, *, seed=0):\n"
        "        self.facts = scenario.n, seed, nets.WIDTH, open('weights/best.txt').read()\n"
    ),
    "lab/nets.py": "WIDTH = 8",
    "lab/unused.py": "",
    "weights/best.txt": "0.5",
    "my agent.py": "from lab.agent import Agent as make",
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / "project" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "project" / name).write_text(text)
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "project"


def facts(described, seed=0):
    code, files = described
    arguments = {"code": msgspec.to_builtins(code), "seed": seed}
    task = Task(policy_examples.facts, arguments, files, isolated=True)
    [outcome] = run_tasks([task])
    return outcome.result or outcome.error


def imported(code, files):
    task = Task(parameters_task, {"spec": to_json(UserCode(code))}, files, isolated=True)
    return run_tasks([task])[0].result


@pytest.mark.parametrize("spec", ["lab.agent:Agent", "my agent.py:make"])
def test_code_runs_where_its_files_are_not(project, monkeypatch, spec):
    code, files = user_code.describe(spec, remote=True)
    assert "lab/unused.py" not in code.digests
    monkeypatch.chdir(project.parent)
    shutil.rmtree(project)
    assert facts((code, files), seed=7) == [3, 7, 8, "0.5"]


def test_an_edit_changes_the_next_comparison_but_not_one_under_way(project):
    before = user_code.describe("lab.agent:Agent", remote=False)
    Path("lab/nets.py").write_text("WIDTH = 9")
    after = user_code.describe("lab.agent:Agent", remote=False)
    assert after[0] != before[0]
    assert (facts(before)[2], facts(after)[2]) == (8, 9)


def test_an_installed_module_is_hashed_and_not_sent(project, monkeypatch):
    monkeypatch.syspath_prepend(project)
    monkeypatch.chdir(project / "weights")
    code, files = user_code.describe("lab.agent:Agent", remote=True)
    (project / "lab/nets.py").write_text("WIDTH = 16")
    assert files == {}
    assert "seed" in imported(code, files)["parameters"]
    assert user_code.describe("lab.agent:Agent", remote=True)[0] != code


def test_files_past_the_limit_stay_on_this_machine(project, monkeypatch):
    monkeypatch.setattr(user_code, "MOST_BYTES", 100)
    with pytest.raises(ValueError, match="as an object"):
        user_code.describe("lab.agent:Agent", remote=True)
    described = user_code.describe("lab.agent:Agent", remote=False)
    Path("weights/best.txt").write_text("0.6")
    assert "weights/best.txt has changed since" in facts(described)


def test_a_file_that_the_code_opened_outdates_its_run_unless_it_wrote_it(project):
    (project / "latest.py").write_text(
        "import glob, pathlib\n"
        "pathlib.Path('log').write_text('first')\n"
        "own, weights = open('log').read(), open(max(glob.glob('weights/*'))).read()\n"
        "def make(scenario): ...\n"
    )
    reads = imported(*user_code.describe("latest.py:make", remote=False))["reads"]
    for unrelated in ("notes.txt", "log"):
        (project / unrelated).write_text("")
    assert unchanged(reads)
    (project / "weights" / "best.txt").write_text("0.6")
    assert not unchanged(reads)


def plain(scenario, seed=0, level=0.5):
    return seed


class Base:
    def __init__(self, scenario, seed=0):
        self.seed = seed

    def __call__(self, scenario, *, seed=0):
        return seed


class Inherited(Base):
    pass


@pytest.mark.parametrize(
    ("factory", "seed"),
    [
        (functools.partial(plain, level=0.7), 7),
        (functools.wraps(plain)(lambda *args, **kwargs: plain(*args, **kwargs)), 7),
        (Inherited, 7),
        (Base(None), 7),
        (lambda scenario, seed, /: seed, 7),
        (functools.partial(plain, seed=3), 3),
        (lambda scenario: 0, 0),
    ],
)
def test_any_callable_with_an_open_seed_is_given_it(factory, seed):
    code = Code(attribute="make")
    factory = user_code.with_arguments(factory, code)
    built = user_code.call(factory, None, UserCode(code, seed=7))
    assert getattr(built, "seed", built) == seed
    assert ("seed" in user_code.open_parameters(factory)) == (seed == 7)


@pytest.mark.slow
def test_seeds_follow_the_callable_and_stored_runs_hold_no_contents(project, no_pictures):
    Path("notes.env").write_text("COLOUR=nobody else's business")
    Path("base.py").write_text(
        "UNUSED, calls = 'notes.env', []\n"
        "def train(scenario, seed):\n"
        "    calls.append(seed)\n"
        "    assert len(calls) == 1, 'the process was used before'\n"
        "    return lambda levels: (levels > 0.6 + 0.1 * seed).sum(axis=1)\n"
    )
    Path("mine.py").write_text("from base import train\nonce = lambda s: train(s, 0)")
    specs = ["mine.py:train", "mine.py:once"]
    with pytest.warns(UserWarning, match="mine.py:once has no open parameter named seed"):
        document = cbm_gym.compare("1oo2", specs, seeds=2, episodes=8, out="out", workers=1)
    rows = {row["name"]: row for row in document["scenarios"][0]["policies"]}
    assert [[run["seed"] for run in rows[spec]["runs"]] for spec in specs] == [[0, 1], [None]]
    assert rows["mine.py:train"]["training"]["seeds"] == [0, 1]
    assert "training" not in rows["mine.py:once"]
    stored = b"".join(path.read_bytes() for path in Path("out").rglob("*.json"))
    for content in (Path(name).read_bytes() for name in ("notes.env", "base.py", "mine.py")):
        assert content[:20] not in stored and base64.b64encode(content)[:20] not in stored


def test_a_crash_names_the_users_line_and_not_the_librarys(project, capfd):
    Path("mine.py").write_text(
        "import json\ndef make(scenario):\n    return lambda levels: json.loads('{')\n"
    )
    assert main(["compare", "1oo2", "--policy=mine.py:make", "--episodes=8"]) == 2
    assert "(mine.py, line 3)" in capfd.readouterr().err
    with pytest.raises(ValueError, match=r"JSONDecodeError.*test_user_code\.py, line \d+\)"):
        cbm_gym.compare("1oo2", lambda levels: json.loads("{"), episodes=8)


@pytest.mark.slow
def test_code_may_start_processes_by_any_method(project):
    Path("my pool.v2.py").write_text(
        "import multiprocessing\n"
        "def loss(level): return abs(level - 0.7)\n"
        "def make(scenario):\n"
        "    for method in multiprocessing.get_all_start_methods():\n"
        "        with multiprocessing.get_context(method).Pool(1) as pool:\n"
        "            assert pool.map_async(loss, [0.7]).get(120) == [0]\n"
        "    return lambda levels: (levels > 0.7).sum(axis=1)\n"
    )
    results = cbm_gym.compare("1oo2", "my pool.v2.py:make", episodes=8)
    assert results["work"]["failed"] == 0


@pytest.mark.slow
def test_a_score_is_reused_only_while_the_policy_acts_the_same(project, monkeypatch, no_pictures):
    # No tracking of files sees the environment, or a file that compiled code opens.
    Path("mine.py").write_text(
        "import os\n"
        "def make(scenario):\n"
        "    return lambda levels: (levels > float(os.environ['LEVEL'])).sum(axis=1)\n"
    )

    def run(level, **options):
        monkeypatch.setenv("LEVEL", str(level))
        results = cbm_gym.compare("1oo2", "mine.py:make", episodes=8, out="out", **options)
        expected = cbm_gym.evaluate(policy_examples.Rule(level), "1oo2", episodes=8)
        assert results["scenarios"][0]["policies"][0]["cost"] == expected.cost
        return results["work"]["reused"]

    assert [run(0.7), run(0.702), run(0.702), run(0.702, redo=True)] == [0, 0, 1, 0]
