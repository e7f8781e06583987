"""Draws + record -> perturbed record."""
