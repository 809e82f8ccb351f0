"""The same as `cbm-gym solve`."""

from cbm_gym.commands.main import main

if __name__ == "__main__":
    raise SystemExit(main(command="solve"))
