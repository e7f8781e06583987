"""Correlation models and their files."""
