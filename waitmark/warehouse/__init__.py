"""Holds an extract in DuckDB, and runs the queries in `sql/` to build the tables that the models are fitted to."""
