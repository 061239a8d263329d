"""DuckDB: runs the SQL and hands back frames."""
