"""Records how many people stand behind each coefficient and each step of a curve, for an export to read."""
