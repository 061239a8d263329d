-- Makes plain_candidates from a file in the plain layout, with one row for each candidate.
{% from "macros.sql" import carried_over, day %}
SELECT
    source_row,
    id,
    person,
    {% if is_dated or "listed" in present.candidates %}{{ day("listed", is_dated) }}{% else %}0::DOUBLE{% endif %} AS listed_day,
    {{ day('"end"', is_dated) }} AS end_day,
    end_day AS delisted_day,  -- the day of leaving the list; only a registry layout follows anyone beyond it
    outcome
    {{ carried_over("raw_candidates", others.candidates) }}
FROM raw_candidates
