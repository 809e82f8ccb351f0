"""The parts of `evaluate`: what to simulate, the simulation, and its statistics."""
