"""What the placement methods share: one network for each server."""
