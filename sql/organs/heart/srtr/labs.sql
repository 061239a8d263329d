-- Makes the view labs from RiskStratDataHR, with one row for each report of a registration's laboratory values. A row
-- counts from the day on which it was entered. It also has the devices on the form, if any, that justified a status then.
WITH forms AS (
    -- CriteriaLvadSupport is a temporary surgical device in statuses 2 and 3, and a durable one in status 4.
    SELECT justid, 1 AS form_status, greatest(criteriaecmosupport, criteriabivadsupport) AS short_support, 0 AS lvad
    FROM raw_justformhrstat1
    UNION ALL
    SELECT justid, 2, criterialvadsupport, 0 FROM raw_justformhrstat2
    UNION ALL
    SELECT justid, 3, greatest(criteriavaecmosupport, criterialvadsupport), criterialvaddiscsupport FROM raw_justformhrstat3
    UNION ALL
    SELECT justid, 4, 0, criterialvadsupport FROM raw_justformhrstat4
),

linked AS (
    SELECT
        wlregauditid, coalesce(try_cast(justid AS DOUBLE), 0) AS form_number, min(form_status) AS form_status,
        bool_or(short_support = 1) AS has_short_support, bool_or(lvad = 1) AS has_lvad
    FROM forms
    JOIN raw_justformhrdatalink USING (justid)
    GROUP BY wlregauditid, form_number
    QUALIFY form_number = max(form_number) OVER (PARTITION BY wlregauditid)
)

SELECT
    source_row,
    px_id AS id,
    floor(changedate) AS measured_day,
    -- Among the rows of one day, the form with the larger number is the later. A row with no form comes first.
    (coalesce(form_number, -1), changedate) AS moment,
    hrsevfailcreatinine AS creatinine, hrsevfailbilirubin AS bilirubin, hrsevfailalbumin AS albumin,
    hrsevfailsodium AS sodium, hrsevfailbnp AS bnp, hrsevfailntbnptype AS nt_pro_bnp_code,
    form_status, has_short_support, has_lvad
FROM raw_{{ sources.labs }}
LEFT JOIN linked USING (wlregauditid)
