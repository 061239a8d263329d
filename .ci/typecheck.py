"""Run strict mypy on the source. Plain mypy cannot follow the top-level folders that install as `waitmark.*`."""

import os

from mypy import build, main

MAPPED = ["cli", "flows", "tasks", "sql", "expectations"]

sources, options = main.process_options(["waitmark", *MAPPED])
for source in sources:
    if source.module.split(".")[0] in MAPPED:
        source.module = f"waitmark.{source.module}"
messages: list[str] = []
build.build(sources, options, flush_errors=lambda _file, lines, _serious: messages.extend(lines))
print("\n".join(messages) or f"mypy: {len(sources)} files clean", flush=True)
os._exit(any(": error:" in line for line in messages))  # as mypy itself does, since freeing its objects takes long
