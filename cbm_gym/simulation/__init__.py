"""The one Monte Carlo estimator of what a policy costs. It knows nothing of any one policy."""
