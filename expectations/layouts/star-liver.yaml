# The suites of this layout with the table that each checks, and its names for the columns in their messages.
name: star-liver
suites:
  registry/registrations: liver_data
  registry/statuses: liver_wlhistory_data
  registry/meld: liver_wlhistory_data
columns: {registration: WL_ID_CODE, organ: WL_ORG, removal_code: REM_CD, removal_day: END_DATE, first_status_code: INIT_STAT, sex: GENDER, abo: ABO, status_day: CHG_DATE, status_code: UNOS_CAND_STAT_CD, meld_code: MELD_PELD_LAB_SCORE}
