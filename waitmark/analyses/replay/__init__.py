"""Replays a list: the same candidates and the same organs, under other scores."""
