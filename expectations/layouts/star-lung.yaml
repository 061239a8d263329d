# The suites of this layout with the table that each checks, and its names for the columns in their messages.
name: star-lung
suites:
  registry/registrations: thoracic_data
  registry/lung_groups: thoracic_data
  registry/statuses: thoracic_wlhistory_data
  registry/scores: thoracic_las_audit_data
  registry/risks: thoracic_las_history_data
columns: {registration: WL_ID_CODE, organ: WL_ORG, removal_code: REM_CD, removal_day: END_DATE, first_status_code: INIT_STAT, sex: GENDER, abo: ABO, status_day: CHG_DATE, status_code: UNOS_CAND_STAT_CD, diagnosis_code: TCR_DGN, score_day: BEGIN_DT, score: CALC_LAS or MATCH_LAS, risk_day: CHG_DATE, group_code: GROUPING}
