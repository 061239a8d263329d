"""The steps of the pipeline as Prefect tasks: one module for each step, in the order of `flows/refresh.py`.

A step's module names its task, lists the library functions that the task runs, and has the function that the flow
calls. `runner.py` runs the tasks, `cache.py` keeps their results, and `progress.py` shows how far they are.
`lineage.py` finds the edges of a run's graph, and `step_log.py` writes its log.
"""
