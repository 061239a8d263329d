"""The figures of the report, with one module for each section that draws any. Their text is in `templates/sections`."""
