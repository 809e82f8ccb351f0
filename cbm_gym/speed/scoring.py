"""What a researcher waits for: the scoring of a shipped agent with the default episodes."""

import time

from cbm_gym.agents import pretrained
from cbm_gym.evaluation.evaluate import evaluate
from cbm_gym.speed.timing import Row, new_row

_PRESETS = ("2oo3", "8oo10", "mixed-8oo10", "80oo100")


def shipped_agents(rounds: int) -> list[Row]:
    """Processor seconds, beside the error that they buy. No result is kept between calls."""
    rows = []
    for name in _PRESETS:
        agent, seconds = pretrained(name), []
        evaluate(agent, name, episodes=2, progress=False)  # compiles
        for _ in range(min(rounds, 3)):
            start = time.process_time()
            result = evaluate(agent, name, progress=False)
            seconds.append(time.process_time() - start)
        detail = f"gap ± {result.gap_error:.3%}, {result.estimator}, {result.episodes:,} episodes"
        rows.append(new_row(f"evaluate on {name}", seconds, unit=" s", detail=detail))
    return rows
