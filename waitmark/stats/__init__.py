"""Estimators: arrays in, frozen results out. Nothing here knows of Prefect, DuckDB or data files."""
