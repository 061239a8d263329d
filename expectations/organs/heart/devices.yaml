# Checks that devices are known after listing, in the table that sql/organs/heart/checks/devices.sql makes.
name: devices
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: lacks_forms, value_set: [false]}
    severity: warning
    meta:
      check: has-forms
      column: devices
      rule: Each of statuses 1 to 4 has the forms that justify it
      problem: held a status for which the release has no forms, so a device placed after listing is missed
      remedy: Add RiskStratDataHR, JustFormHRDataLink and JustFormHRStat1 to JustFormHRStat4, all from one release.
