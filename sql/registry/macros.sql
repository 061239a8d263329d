{# Macros that the registry queries share; this file makes no table. #}

{# Chooses one death date by the study's rule: the earliest, the latest, or for "optn" the earliest in the first source
   that has any. Each source is a list of dates, and the most trusted comes first. #}
{% macro death_day(rule, sources) -%}
    {% if rule == "optn" %}coalesce({% for days in sources %}list_min({{ days }}){{ ", " if not loop.last }}{% endfor %})
    {% else %}list_{{ "min" if rule == "earliest" else "max" }}(list_concat({{ sources | join(", ") }})){% endif %}
{%- endmacro %}

{# Selects the rows of the history `source` that belong to a candidacy, and marks those to use. `owner` is the column
   within which rows are ordered and compared: registration or candidacy.

   A row is flagged, and not used, when it has no date, falls on or after the registration's last day (unless that is
   also the listing day), or is overruled by another of its day. A row that repeats the one before in every one of
   `columns` is dropped. `used_day` moves a first row that came a little late back to the listing. #}
{% macro updates(source, owner, columns, rules) -%}
WITH joined AS (
    SELECT
        s.* EXCLUDE (id), r.registration, r.candidacy, c.listed_day,
        coalesce(s.measured_day >= least(r.exit_day, c.end_day) AND s.measured_day > c.listed_day, false) AS is_too_late
    FROM {{ source }} AS s
    JOIN linked_registrations AS r USING (id)
    JOIN candidacies AS c USING (candidacy)
),

ranked AS (
    SELECT
        *,
        coalesce({{ "lead" if rules.same_day == "last" else "lag" }}(measured_day) OVER in_order = measured_day, false) AS is_overruled
    FROM joined
    WINDOW in_order AS (PARTITION BY {{ owner }}, is_too_late ORDER BY measured_day, moment, source_row)
)

SELECT
    * EXCLUDE (moment, listed_day),
    measured_day IS NOT NULL AND NOT (is_too_late OR is_overruled) AS is_used,
    CASE
        WHEN lag(measured_day) OVER alike IS NULL AND measured_day - listed_day BETWEEN 1 AND {{ rules.first_value_days | value }}
            THEN listed_day
        ELSE measured_day
    END AS used_day
FROM ranked
WINDOW alike AS (PARTITION BY {{ owner }}, is_too_late, is_overruled ORDER BY measured_day)
QUALIFY NOT is_used OR lag(measured_day) OVER alike IS NULL
    {% for column in columns %} OR {{ column }} IS DISTINCT FROM lag({{ column }}) OVER alike{% endfor %}
{%- endmacro %}
