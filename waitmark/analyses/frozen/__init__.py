"""Judges a published model, frozen, on follow-up that it was not fitted on."""
