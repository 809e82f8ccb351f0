"""Everything that needs torch: the Stable-Baselines3 environment, networks and learners."""
