"""Judges scores on candidates whom they were not fitted on."""
