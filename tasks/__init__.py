"""Runs an analysis's steps as Prefect tasks. Start with `runner.py`."""
