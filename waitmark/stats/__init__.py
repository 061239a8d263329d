"""The estimators. They take arrays and return frozen results, and know nothing of Prefect, DuckDB or data files.

They share some conventions:

- Arrays are NumPy arrays of float64, int64 or bool. Candidates, strata and clusters are numbered from 0.
- Time runs from listing unless a docstring says otherwise, and intervals are (start, stop].
- Where a candidate has several rows, rows are sorted by candidate, and candidate i owns `offsets[i]:offsets[i + 1]`.
- A cluster's influence on an estimate is the estimate's derivative in that cluster's case weight. The sandwich variance
  is the sum of the influences' outer products.
- A kernel is a function that numba compiles. Many write their result into an array that the caller supplies.
"""
