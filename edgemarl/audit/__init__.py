"""What a score on a task shows: how far tuned rules, planners, a constant action and weaker oracles get."""
