-- Makes the table value_counts, with one row for each rule that reads a single value as something other than what the
-- file holds, and the number of times it did. candidates.sql, history.sql and recipients.sql apply the rules.
{% from "registry/macros.sql" import answer, has_class, is_filled_in, is_impossible with context %}
{% set used = {"registrations": "listings", "statuses": "updates", "risks": "updates", "transplants": "operations"} %}
WITH listings AS (
    SELECT * FROM screened_registrations SEMI JOIN candidacies USING (source_row)
),

updates AS (
    SELECT * FROM {{ "risk" if organ == "lung" else "status" }}_updates WHERE is_used
),

operations AS (
    SELECT * FROM transplant_records SEMI JOIN plain_recipients USING (source_row)
),

counts (reason, count) AS (
    {% for role, own in values.items() %}{% set rows = used[role] %}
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
    {% if organ == "lung" %}
    SELECT 'on ECMO at listing, counted as ventilated', count_if({{ answer("ecmo", "listings") }} = 1) FROM listings
    UNION ALL SELECT 'blank rise in PCO2, taken as none', count_if(has_pco2_rise AND pco2_rise_code IS NULL) FROM updates
    {% else %}
    SELECT 'unknown diagnosis codes, counted as other', count(diagnosis_code)
        FROM listings ANTI JOIN codes ON kind = 'diagnosis' AND code = diagnosis_code
    {% endif %}
    {% if organ == "liver" %}
    UNION ALL SELECT 'status above the laboratory MELD with no exception flag, counted as an exception', count(*)
        FROM updates JOIN plain_history USING (source_row)
        WHERE {{ answer("exception", "updates") }} IS NULL AND status = 'active' AND x_exception = 1 AND x_meld IS NOT NULL
    {% elif organ == "kidney" %}
    UNION ALL SELECT 'on dialysis with no start date, so the years are unknown',
        count_if(has_dialysis_dates AND x_dialysis_years IS NULL) FROM listings JOIN plain_candidates USING (source_row)
    UNION ALL SELECT 'blank CPRA, taken as 0', count_if(has_first_cpra AND first_cpra IS NULL) FROM listings
    UNION ALL SELECT 'blank CPRA, taken as 0', count(*)
        FROM updates JOIN plain_history USING (source_row) WHERE cpra IS NULL AND x_cpra = 0
    UNION ALL SELECT 'CPRA in the history given as a percentage, divided by 100', count_if(is_percentage AND cpra > 0) FROM updates
    {% endif %}
)

SELECT reason, sum(count) AS count FROM counts GROUP BY reason
