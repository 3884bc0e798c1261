"""Views: an agent's problem in a few numbers, made from that agent's own observations.

Trained models depend on a view, so a released one never changes. `tests/views/test_every_view.py` pins each.
"""
