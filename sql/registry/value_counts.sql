-- Makes the table value_counts, with one row for each rule that reads a single value as something other than what the
-- file holds, and the number of times it did. candidates.sql, history.sql and recipients.sql apply the rules.
{% from "registry/macros.sql" import has_class, is_filled_in, is_impossible with context %}
{% set used = {"registrations": "listings", "transplants": "operations"} %}
WITH listings AS (
    SELECT * FROM screened_registrations SEMI JOIN candidacies USING (source_row)
),

{% for role, name in histories.items() %}
used_{{ role }} AS (
    SELECT * FROM {{ name }}_updates WHERE is_used
),
{% endfor %}

operations AS (
    SELECT * FROM transplant_records SEMI JOIN plain_recipients USING (source_row)
),

counts (reason, count) AS (
    {% for role, own in values.items() %}{% set rows = used.get(role, "used_" ~ role) %}
    {% for name in own.coded %}
    SELECT 'codes that mean unknown, taken as unknown', count_if({{ has_class(name, rows, "unknown") }}) FROM {{ rows }}
    UNION ALL
    SELECT 'codes for {{ name }} that are in no list, taken as unknown',
        count_if({{ name }}_code NOT IN {{ code_lists[name] | list | value }}) FROM {{ rows }}
    UNION ALL
    {% endfor %}
    {% for name in own.measured %}
    SELECT 'the policy''s value for a missing {{ name }}, taken as unknown', count_if({{ is_filled_in(name, rows) }}) FROM {{ rows }}
    UNION ALL
    SELECT 'impossible values of {{ name | replace("first_", "") }}, taken as unknown',
        count_if({{ is_impossible(name, rows) }} AND NOT {{ is_filled_in(name, rows) }}) FROM {{ rows }}
    UNION ALL
    {% endfor %}
    {% endfor %}
    {% block diagnosis %}
    SELECT 'unknown diagnosis codes, counted as other', count(diagnosis_code)
        FROM listings ANTI JOIN codes ON kind = 'diagnosis' AND code = diagnosis_code
    {% endblock %}
    {% block counts %}{% endblock %}
)

SELECT reason, sum(count) AS count FROM counts GROUP BY reason
