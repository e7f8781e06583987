"""Bringing a finished ensemble's scatter to that of published models. docs/model.md has the method."""
