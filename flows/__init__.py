"""Prefect flows: the order of the steps."""

from waitmark.offline import stay_offline

stay_offline()
