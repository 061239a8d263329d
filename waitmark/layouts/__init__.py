"""The layouts that an extract may have: their tables, codes and default models."""
