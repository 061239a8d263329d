-- One row for each registration.
{% from "macros.sql" import carried_over, day %}
SELECT
    source_row,
    id,
    person,
    {% if is_dated or "listed" in present.candidates %}{{ day("listed", is_dated) }}{% else %}0::DOUBLE{% endif %} AS listed_day,
    {{ day('"end"', is_dated) }} AS end_day,
    end_day AS delisted_day,  -- a registry layout can follow a candidate beyond this
    outcome
    {{ carried_over("raw_candidates", others.candidates) }}
FROM raw_candidates
