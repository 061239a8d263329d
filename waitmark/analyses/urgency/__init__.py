"""Urgency: the days that a candidate would live without a transplant, up to a horizon."""
