# The suites of this layout with the table that each checks, and its names for the columns in their messages.
name: srtr-liver
suites:
  registry/registrations: cand_liin
  registry/statuses: stathist_liin
  registry/meld: stathist_liin
columns: {registration: PX_ID, organ: WL_ORG, removal_code: CAN_REM_CD, removal_day: CAN_REM_DT, first_status_code: CAN_INIT_STAT, sex: CAN_GENDER, abo: CAN_ABO, status_day: CANHX_BEGIN_DT, status_code: CANHX_STAT_CD, meld_code: CANHX_SRTR_LAB_MELD}
