-- The days on which a lung candidate's score changes. A row without a score leaves the last one standing.
{% from "registry/macros.sql" import updates %}
{% set scored = "(SELECT * FROM scores WHERE las IS NOT NULL" ~ (" AND las != 0)" if rules.zero_score == "missing" else ")") %}
{{ updates(scored, "candidacy", ["las"], rules) }}
