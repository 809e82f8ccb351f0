"""Evaluation, comparisons, studies and their reports."""
