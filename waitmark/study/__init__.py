"""Loads a study. What its file leaves out comes from its layout's defaults, and failing that from its edition's."""

from waitmark.study.loading import load_study, make_study

__all__ = ["load_study", "make_study"]
