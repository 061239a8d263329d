"""Synthetic data: the simulation designs, from the papers and beyond, and a synthetic transplant registry."""
