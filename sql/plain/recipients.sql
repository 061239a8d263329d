-- Makes plain_recipients from a file in the plain layout, with one row for each transplant.
{% from "macros.sql" import carried_over, day %}
SELECT
    source_row,
    id,
    {{ day("transplanted", is_dated) }} AS transplant_day,
    {{ day('"end"', is_dated) }} AS end_day,
    outcome
    {{ carried_over("raw_recipients", others.recipients) }}
FROM raw_recipients
