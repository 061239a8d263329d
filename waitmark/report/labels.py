"""Plain names for methods and outcomes."""

METHODS = {
    "po": "Pseudo-observations, unweighted",
    "ipcw-po": "Weighted pseudo-observations",
    "mi": "Multiple imputation",
    "cox": "Cox, unweighted",
    "ipcw-cox": "Weighted Cox",
    "ipcw-po-windows": "Weighted pseudo-observations, all windows",
    "mi-windows": "Multiple imputation, all windows",
    "dr-windows": "Doubly robust, all windows",
    "mi-chained": "Chained imputation, all windows",
    "unweighted": "Unweighted",
    "weight-a": "Weight A: from the cross-section",
    "weight-b": "Weight B: stabilised",
    "weight-c": "Weight C: from listing",
}

CURVES = {
    "km": "Kaplan-Meier (uncorrected)",
    "ipcw": "Weighted for censoring",
    "mi": "Multiple imputation",
    "wkm": "Kaplan-Meier averaged over strata",
    "rsi": "Risk-set imputation",
    "kmi": "Kaplan-Meier imputation",
    "rsib": "Risk-set imputation, with bootstrap",
    "kmib": "Kaplan-Meier imputation, with bootstrap",
    "truth": "Truth (known for synthetic data)",
}

OUTCOMES = {
    "transplant": "Transplanted",
    "death": "Died without a transplant",
    "removed": "Removed",
    "waiting": "Still waiting",
}
