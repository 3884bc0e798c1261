"""The public functions that join several layers."""
