"""Files on disk: the workspace, private files, digests, pruning, and reading what was published."""
