"""Applies a published model to the candidates waiting on a date."""
