"""Bringing a finished ensemble's scatter to that of recordings. docs/calibration.md has the method."""
