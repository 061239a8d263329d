"""The Python calls: data frames in, results in the manner of statsmodels out. They start no server."""
