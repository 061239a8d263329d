"""Work that a command begins on another core before it needs the result. None of it can change a result."""
