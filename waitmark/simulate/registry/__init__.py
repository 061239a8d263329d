"""A synthetic transplant registry, in the SRTR and STAR layouts. No row describes a real person."""
