"""The same as `cbm-gym reproduce`."""

from cbm_gym.commands.main import main

if __name__ == "__main__":
    raise SystemExit(main(command="reproduce"))
