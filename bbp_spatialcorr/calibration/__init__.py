"""Bringing a finished ensemble's scatter to that of published models. docs/calibration.md has the method."""
