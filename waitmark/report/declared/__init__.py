"""What each published column, fact and part of a model is. The report's hiding and the export both follow from this."""
