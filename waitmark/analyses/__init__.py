"""The models. Each has a module or package that joins the warehouse's tables, the formulas and the estimators."""
