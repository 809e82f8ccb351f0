"""From inspection readings to a scenario. `fitting.py` shows the steps in order."""
