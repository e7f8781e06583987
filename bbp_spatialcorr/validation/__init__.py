"""Showing that the output has the correlation that the paper reports."""
