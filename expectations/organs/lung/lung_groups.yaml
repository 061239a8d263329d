# Checks that each lung diagnosis has a group, in the table that sql/organs/lung/checks/lung_groups.sql makes.
name: lung_groups
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_group, value_set: [false]}
    severity: warning
    meta:
      check: known-diagnosis
      column: diagnosis_code
      show: diagnosis_code
      rule: Every diagnosis belongs to a group
      problem: a diagnosis with no group
      remedy: Their group is missing. Classify them under [extract.codes.lung_group].
