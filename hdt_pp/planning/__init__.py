"""Answers to planning questions: comparisons, hosting capacity, siting, placement and dips."""
