"""Reads the files of an extract, in any supported format, into tables whose columns have types."""
