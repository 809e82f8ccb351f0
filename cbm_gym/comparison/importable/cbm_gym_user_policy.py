"""Stands for a user's policy file, whose own name might be taken or be no identifier.

A process that the user's code starts, by spawn or forkserver, imports each function that it is
handed by the name of its module. It inherits `sys.path` and the environment, and so finds the file.
"""

import importlib.util
import os
import sys

if __name__ == "cbm_gym_user_policy":
    spec = importlib.util.spec_from_file_location(__name__, os.environ["CBM_GYM_POLICY_FILE"])
    assert spec and spec.loader
    sys.modules[__name__] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[__name__])
