"""The applied views of the papers: groups, their curves, benefit, and the new score beside the one in use."""
