-- Returns one row, with the size of a typical time in the extract. That size decides how many decimal places of a time
-- are more than rounding error.
SELECT median(greatest(abs(listed_day), abs(end_day))) AS time
FROM plain_candidates
WHERE isfinite(listed_day) AND isfinite(end_day) AND (listed_day != 0 OR end_day != 0)
