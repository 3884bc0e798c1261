"""The leaderboard: entries, their checks, the ranking and the static site."""
