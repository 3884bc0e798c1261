"""Draws results, for the reports of studies and the pages of claims."""
