{# Macros that the registry queries share; this file makes no table. #}

{# Spells a column that may hold text or numbers as a code: lower-case text, with no label or trailing ".0". #}
{% macro as_code(column) -%}
    regexp_replace(lower({{ column }}::VARCHAR), '\.0$|\s*:.*', '')
{%- endmacro %}

{# The next three read the column `<name>_code` of the table `row` by its list of codes, in `code_lists`. Import them
   `with context`. `class_of` gives a code's class, and NULL if the code means unknown or is in no list. #}
{% macro has_class(name, row, class) -%}
    {{ row }}.{{ name }}_code IN {{ code_lists[name].items() | selectattr(1, "eq", class) | map("first") | list | value }}
{%- endmacro %}

{% macro class_of(name, row) -%}
    CASE {% for class in code_lists[name].values() | unique if class != "unknown" %}
        WHEN {{ has_class(name, row, class) }} THEN {{ class | value }}
    {% else %}WHEN false THEN ''{% endfor %} END
{%- endmacro %}

{# 1 for yes, 0 for no, and otherwise NULL. #}
{% macro answer(name, row) -%}
    ({{ class_of(name, row) }} = 'yes')::DOUBLE
{%- endmacro %}

{# Spells a count, or a yes or a no, as a code for whether there are any. #}
{% macro any_code(column) -%}
    coalesce((try_cast({{ column }} AS DOUBLE) > 0)::VARCHAR, {{ column }})
{%- endmacro %}

{# A row of a history that is dated over this many days after the exit is a defect, and so are two dates of one death
   that are further apart. Smaller gaps come from late reporting. #}
{% set late_days = 31 %}

{# The next three judge a measurement by waitmark/layouts/measurements.py. Import them `with context`. `row` is the
   alias of the table that holds the measurement. The tolerance allows for SAS, which may keep only four digits. #}
{% macro is_filled_in(name, row) -%}
    {% if name in organ.filled_in -%}
    coalesce(abs({{ row }}.{{ name }} / {{ organ.filled_in[name] | value }} - 1) < 0.0005, false)
    {%- else %}false{% endif %}
{%- endmacro %}

{% macro is_impossible(name, row) -%}
    coalesce(
        {{ row }}.{{ name }} NOT BETWEEN {{ limits[name][0] | value }} AND {{ limits[name][1] | value }}
        {% if name == "height" %}OR ({{ row }}.age >= {{ grown_age }} AND {{ row }}.height < {{ grown_height }}){% endif %},
        false
    )
{%- endmacro %}

{% macro measured(name, row) -%}
    CASE WHEN NOT ({{ is_filled_in(name, row) }} OR {{ is_impossible(name, row) }}) THEN {{ row }}.{{ name }} END
{%- endmacro %}

{# Whether the faulty rows of `judged` are a small enough share of `rows` to be set aside. `unreadable` counts the rows
   of the same file that were set aside as it was read. If they are too many, none is set aside, and the gate blocks. #}
{% macro are_few(judged, rows, unreadable, rules) -%}
    (SELECT count(*) + {{ unreadable }} FROM {{ judged }} WHERE is_faulty)
        <= (SELECT {{ rules.max_set_aside | value }} * (count(*) + {{ unreadable }}) FROM {{ rows }})
{%- endmacro %}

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
   `columns` is dropped. `used_day` moves a first row that came a little late back to the listing.

   `faults` names the further flags for a row that no rule can repair, each with its condition. Such a row, or one with
   no date, is set aside if there are few of them. #}
{% macro updates(source, owner, columns, faults, unreadable, rules) -%}
{% set joined %}
    SELECT
        s.* EXCLUDE (id), r.registration, r.candidacy, c.listed_day,
        coalesce(s.measured_day >= least(r.exit_day, c.end_day) AND s.measured_day > c.listed_day, false) AS is_too_late,
        coalesce(s.measured_day > r.exit_day + {{ late_days }}, false) AS is_long_after_exit,
        coalesce(s.measured_day < c.listed_day - {{ late_days }}, false) AS is_long_before_listing,
        s.measured_day IS NULL AS has_no_date,
        {% for flag, condition in faults.items() %}coalesce({{ condition }}, false) AS {{ flag }},{% endfor %}
        has_no_date {% for flag in faults %}OR {{ flag }} {% endfor %}AS is_faulty
    FROM {{ source }} AS s
    JOIN linked_registrations AS r USING (id)
    JOIN candidacies AS c USING (candidacy)
{% endset %}
-- The join is written out twice, since DuckDB would otherwise hold a copy of the whole history in memory.
WITH faulty AS (
    {{ joined }} WHERE is_faulty
),

judged AS (
    SELECT *, is_faulty AND {{ are_few("faulty", source ~ " SEMI JOIN linked_registrations USING (id)", unreadable, rules) }} AS is_set_aside
    FROM ({{ joined }})
),

ranked AS (
    SELECT
        *,
        coalesce({{ "lead" if rules.same_day == "last" else "lag" }}(measured_day) OVER in_order = measured_day, false) AS is_overruled
    FROM judged
    WINDOW in_order AS (PARTITION BY {{ owner }}, is_too_late OR is_set_aside ORDER BY measured_day, moment, source_row)
)

SELECT
    * EXCLUDE (moment, listed_day),
    measured_day IS NOT NULL AND NOT (is_too_late OR is_overruled OR is_set_aside) AS is_used,
    CASE
        WHEN lag(measured_day) OVER alike IS NULL AND measured_day - listed_day BETWEEN 1 AND {{ rules.first_value_days | value }}
            {% if owner != "candidacy" %}AND measured_day = min(measured_day) OVER (PARTITION BY candidacy, is_used){% endif %}
            THEN listed_day
        ELSE measured_day
    END AS used_day
FROM ranked
WINDOW alike AS (PARTITION BY {{ owner }}, is_too_late OR is_overruled OR is_set_aside ORDER BY measured_day)
QUALIFY NOT is_used OR lag(measured_day) OVER alike IS NULL
    {% for column in columns %} OR {{ column }} IS DISTINCT FROM lag({{ column }}) OVER alike{% endfor %}
{%- endmacro %}
