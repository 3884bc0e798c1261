"""Rolls out episodes, and turns them into a score with an interval."""
