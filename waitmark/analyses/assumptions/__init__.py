"""Checks of the assumptions behind the published numbers. Each module checks one, and gives `Findings` with a `Check`."""
