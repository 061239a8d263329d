"""Quality-adjusted survival: time up to a horizon, with each day counted at its utility."""
