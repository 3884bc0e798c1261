"""Zhao's DQNs as `Federation`s: they learn on one stream, and are scored meanwhile."""
