"""The fixed lists of scenarios that `compare --suite` scores. A list never changes."""

from cbm_gym.model.drawn import TEST_SET

SUITES = {
    "exact": ("1oo2", "2oo3", "4oo5", "8oo10", "mixed-2oo3"),
    "large": ("16oo20", "40oo50", "80oo100", "mixed-8oo10", "mixed-40oo50"),
    "hard": ("crew-8oo10", "crew-40oo50", "noisy-2oo3", "noisy-8oo10"),
    "poisson": (
        "poisson-16oo20",
        "poisson-40oo50",
        "poisson-80oo100",
        "poisson-gumbel-40oo50",
        "poisson-mixed-16oo20",
    ),
    "drawn": tuple(TEST_SET),
    "validation": tuple(f"drawn-{seed}" for seed in range(1000, 1020)),
}
