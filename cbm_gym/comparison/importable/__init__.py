"""Modules that are imported by their bare names, from a user's own processes."""
