"""Survival curves that recover information from auxiliary variables, by imputation (Hsu et al. 2006)."""
