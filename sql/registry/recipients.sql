-- Makes plain_recipients for a registry, with one row for each candidacy that ended in a transplant and has a record of
-- it. A recipient is followed to death or the cut-off, or to the last visit if the study asks for that.
{% from "registry/macros.sql" import answer, death_day, measured with context %}
WITH operations AS (
    SELECT
        t.* EXCLUDE (id, transplant_day), c.id, c.end_day AS transplant_day,
        least(c.cutoff_day, t.stated_cutoff_day) AS cutoff_day,
        -- A death date before the transplant cannot be right, and is not used.
        {% for name, days in [
            ("optn", "[t.optn_death_day]"), ("ssa", "[t.ssa_death_day]"),
            ("other", "list_concat([t.other_death_day, t.follow_up_death_day], c.death_days)")
        ] %}
        list_filter({{ days }}, lambda day: day >= c.end_day) AS {{ name }},
        {% endfor %}
    FROM transplant_records AS t
    JOIN candidacies AS c USING (candidacy)
    WHERE c.outcome = 'transplant'
    QUALIFY row_number() OVER (PARTITION BY c.candidacy ORDER BY abs(t.transplant_day - c.end_day), t.registration, t.source_row) = 1
),

followed AS (
    SELECT
        *,
        coalesce(
            {{ death_day(rules.death_date, ["optn", "ssa", "other"]) }},
            CASE WHEN {{ answer("recipient_died", "operations") }} = 1 THEN greatest(last_visit_day, transplant_day) END
        ) AS death_day,
        coalesce(death_day <= cutoff_day, false) AS has_died
    FROM operations
)

SELECT
    source_row,
    id,
    transplant_day,
    CASE
        WHEN has_died THEN death_day
        {% if rules.recipient_follow_up == "last_visit" %}
        WHEN death_day IS NULL THEN greatest(least(coalesce(last_visit_day, transplant_day), cutoff_day), transplant_day)
        {% endif %}
        ELSE greatest(cutoff_day, transplant_day)
    END AS end_day,
    CASE WHEN has_died THEN 'death' ELSE 'alive' END AS outcome,
    {{ measured("donor_age", "followed") }} AS x_donor_age,
    {{ answer("living_donor", "followed") }} AS x_living_donor,
    {% block columns %}{% endblock %}
FROM followed
