"""Survival after a transplant, corrected for who is selected, and the benefit of a transplant."""
