"""The SQL of every warehouse table, one file each."""
