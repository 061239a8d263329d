"""One module for each model: joins warehouse tables, formulas and estimators."""
