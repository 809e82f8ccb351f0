"""Solve, train and score; write the policy-gap report."""

from cbm_gym.commands.main import main

if __name__ == "__main__":
    raise SystemExit(main(command="compare"))
