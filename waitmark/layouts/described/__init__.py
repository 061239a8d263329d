"""Turns a user's own table into the plain layout, from the description in the study's `[extract]` section."""
