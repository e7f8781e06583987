"""Keeping files safe: locks, writing that a kill cannot spoil, manifests and kept originals."""
