"""One record for each organ, as plain data. `catalogue.py` lists them, and `organ.py` says what a record holds."""
