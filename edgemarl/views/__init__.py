"""Views: an agent's problem in a few numbers, made from that agent's own observations.

Trained models depend on a view, so a released one never changes. `tasks/views.json` holds their fingerprints.
"""
