"""Stations + model + seed -> correlated draws."""
