"""Make the references and tuned rules that ship in baselines/shipped/."""

from cbm_gym.baselines.shipping import main

if __name__ == "__main__":
    raise SystemExit(main())
