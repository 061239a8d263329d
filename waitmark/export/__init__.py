"""Makes the copy of a published version that may leave the building, from what was recorded when it was published."""
