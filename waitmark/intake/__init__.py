"""Files of any supported format, read into typed tables."""
