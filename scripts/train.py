"""Train and save one agent. The same as `cbm-gym train`."""

from cbm_gym.commands.main import main

if __name__ == "__main__":
    raise SystemExit(main(command="train"))
