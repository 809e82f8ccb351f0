"""The system, defined once: scenarios, processes, copulas and the simulator."""
