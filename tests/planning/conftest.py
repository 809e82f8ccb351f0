import json

import pytest

from cbm_gym.commands.main import main


@pytest.fixture
def run(capsys):
    """Run `cbm-gym solve`, and return its JSON or all that it printed."""

    def run(*words, status=0):
        assert main(["solve", *map(str, words)]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in words else printed.out + printed.err

    return run
