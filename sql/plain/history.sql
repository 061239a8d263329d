-- One row for each measurement. An empty cell carries the last value forward.
{% from "macros.sql" import carried_over, day %}
SELECT
    source_row,
    id,
    {{ day("time", is_dated) }} AS measured_day,
    time AS moment,
    active AS x_active
    {{ carried_over("raw_history", others.history) }}
FROM raw_history
