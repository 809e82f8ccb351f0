"""Simple maintenance rules, and their tuning."""
