"""Holds the papers' claims against the stored results of studies."""
