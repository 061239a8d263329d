-- Makes the table that expectations/registry/values.yaml checks, with one row for each row of the table `role` that the
-- cleaning keeps. It flags the codes that are in no list, and the measurements that nobody can have.
{% from "registry/macros.sql" import is_filled_in, is_impossible with context %}
SELECT
    t.source_row,
    c.id
    {% for name in coded %},
    t.{{ name }}_code,
    coalesce(t.{{ name }}_code NOT IN (SELECT code FROM codes WHERE kind = {{ name | value }}), false) AS is_unlisted_{{ name }}
    {% endfor %}
    {% for name in measured %},
    {{ is_impossible(name, "t") }} AND NOT {{ is_filled_in(name, "t") }} AS is_impossible_{{ name }}
    {% endfor %}
{% set stored = {"registrations": "screened_registrations", "transplants": "transplant_records"} %}
FROM {{ stored[role] if role in stored else histories[role] ~ "_updates" }} AS t
{% if role == "registrations" %}
JOIN linked_registrations AS c USING (source_row)
{% else %}
JOIN candidacies AS c USING (candidacy)
{% endif %}
{% if role in histories %}WHERE t.is_used{% endif %}
