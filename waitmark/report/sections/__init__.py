"""The figures of each section of the report. Its text is the template of the same name."""
