-- Makes the cross-sections, with one row for each candidate and calendar date on which they were waiting (entered <=
-- date < end), whether active or not.
{% from "macros.sql" import at_or_before, before, since with context %}
SELECT
    c.candidate,
    d.section,
    greatest({{ since("d.section_day", "c.listed_day") }}, c.entry_days) AS waited_days
FROM cohort AS c
JOIN section_dates AS d ON {{ at_or_before("c.entered_day", "d.section_day") }} AND {{ before("d.section_day", "c.end_day") }}
ORDER BY c.candidate, d.section
