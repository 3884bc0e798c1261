"""Readers for the files that users bring, and for public data sets."""
