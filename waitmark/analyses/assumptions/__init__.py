"""Checks of the assumptions behind the published numbers. Each module gives `Findings` with a `Check` or more."""
