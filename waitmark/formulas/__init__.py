"""Model formulas: what they may say, and the design matrices that they give."""
