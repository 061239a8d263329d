-- Makes plain_candidates from a file in the plain layout, with one row for each candidate. `delisted_day` is the day of
-- leaving the list. `sort_key` orders the candidates, and is the id unless the file has none.
{% from "macros.sql" import carried_over, day %}
SELECT
    source_row,
    id,
    person,
    {% if is_dated or "listed" in present.candidates %}{{ day("listed", is_dated) }}{% else %}0::DOUBLE{% endif %} AS listed_day,
    {{ day('"end"', is_dated) }} AS end_day,
    {% if "delisted" in added %}coalesce({{ day(added.delisted | name, is_dated) }}, end_day){% else %}end_day{% endif %} AS delisted_day,
    {{ added.sort_key | name if "sort_key" in added else "id" }} AS sort_key,
    outcome
    {{ carried_over("raw_candidates", others.candidates) }}
FROM raw_candidates
