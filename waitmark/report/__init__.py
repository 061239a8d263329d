"""The report and the other published pages: their tables, figures and HTML."""
