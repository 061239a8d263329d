"""Starts, finds and watches Prefect's server."""
