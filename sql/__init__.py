"""The SQL of every warehouse table, as one Jinja template each. `waitmark.warehouse.database` runs them."""
