"""Measure speed beside the peers. The same as `cbm-gym benchmark`."""

from cbm_gym.commands.main import main

if __name__ == "__main__":
    raise SystemExit(main(command="benchmark"))
