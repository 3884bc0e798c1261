"""Turns a POLICY into something that acts, and scores or draws it."""
