"""The simulators: one folder a family, and what the families share."""
