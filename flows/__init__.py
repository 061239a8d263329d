"""Prefect flows: the order of the steps."""

from waitmark.flows.environment import stay_offline

stay_offline()
