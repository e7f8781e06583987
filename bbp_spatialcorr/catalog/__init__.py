"""The one reading of a folder: its simulations, their files, and whether they are correlated."""
