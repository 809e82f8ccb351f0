"""`python -m cbm_gym` is `cbm-gym`."""

from cbm_gym.commands.main import main

if __name__ == "__main__":
    raise SystemExit(main())
