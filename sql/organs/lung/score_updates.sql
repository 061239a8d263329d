-- Makes the table score_updates, with one row for each day on which a lung candidate's score changes. It also keeps the
-- records that cannot be used, with is_used false. A record with no score is dropped, so the last score stands.
{% from "registry/macros.sql" import updates %}
{% set scored = "(SELECT * FROM scores WHERE las IS NOT NULL" ~ (" AND las != 0)" if rules.zero_score == "missing" else ")") %}
{{ updates(scored, "candidacy", ["las"], {"is_out_of_range": "las NOT BETWEEN 0 AND 100"}, unreadable.scores, rules) }}
