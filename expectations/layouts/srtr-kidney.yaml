# The suites of this layout with the table that each checks, and its names for the columns in their messages.
name: srtr-kidney
suites:
  registry/registrations: cand_kipa
  registry/statuses: stathist_kipa
  registry/cpra: stathist_kipa
columns: {registration: PX_ID, organ: WL_ORG, removal_code: CAN_REM_CD, removal_day: CAN_REM_DT, first_status_code: CAN_INIT_STAT, sex: CAN_GENDER, abo: CAN_ABO, status_day: CANHX_BEGIN_DT, status_code: CANHX_STAT_CD, cpra: CANHX_CPRA}
