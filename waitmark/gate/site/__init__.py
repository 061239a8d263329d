"""A site's own suites, which a study names in `gate.suites`."""
