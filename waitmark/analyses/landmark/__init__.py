"""Landmark Cox models on calendar cross-sections of the list (Gong & Schaubel 2013)."""
