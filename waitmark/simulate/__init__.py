"""Synthetic data: the papers' simulation designs."""
