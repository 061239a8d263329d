# Checks that each diagnosis code is known, in the table that sql/checks/registry/diagnoses.sql makes.
name: diagnoses
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_unknown_diagnosis, value_set: [false]}
    severity: warning
    meta:
      check: known-diagnosis
      column: diagnosis_code
      show: diagnosis_code
      rule: Diagnosis codes are known
      problem: an unknown diagnosis code
      remedy: These count as none of the named diagnoses. Classify them under [extract.codes.diagnosis].
