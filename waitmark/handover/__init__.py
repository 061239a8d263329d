"""Writes a published score down for those who must use it: an equation, SQL, a calculator and test patients."""
