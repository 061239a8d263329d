-- Makes plain_history from a file in the plain layout, with one row for each time at which a candidate was measured. An
-- empty cell means that the last value still stands. `moment` keeps the time of day, to order one day's rows.
{% from "macros.sql" import carried_over, day %}
SELECT
    source_row,
    id,
    {{ day("time", is_dated) }} AS measured_day,
    time AS moment,
    active AS x_active
    {{ carried_over("raw_history", others.history) }}
FROM raw_history
