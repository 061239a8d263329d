"""The data gate: checks that an extract must pass before any model runs."""
