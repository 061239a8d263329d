"""Missing covariates: drawing completed sets, pooling the fits to them, and reporting what was imputed."""
