"""Loads a study: its file, then its layout's defaults, then its edition's."""

from waitmark.study.loading import load_study, make_study

__all__ = ["load_study", "make_study"]
