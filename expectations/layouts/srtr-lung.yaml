# The suites of this layout with the table that each checks, and its names for the columns in their messages.
name: srtr-lung
suites:
  registry/registrations: cand_thor
  registry/lung_groups: cand_thor
  registry/statuses: stathist_thor
  registry/scores: las_saf
  registry/risks: lu_alloc
columns: {registration: PX_ID, organ: WL_ORG, removal_code: CAN_REM_CD, removal_day: CAN_REM_DT, first_status_code: CAN_INIT_STAT, sex: CAN_GENDER, abo: CAN_ABO, status_day: CANHX_BEGIN_DT, status_code: CANHX_STAT_CD, diagnosis_code: CAN_DGN, score_day: CANHX_LAS_SCORE_BEGIN_DT, score: CANHX_LAS_SCORE_CALC or _MATCH, risk_day: CANHX_CHG_DT, group_code: CANHX_GROUPING}
