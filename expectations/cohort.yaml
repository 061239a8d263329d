# Checks that some candidates remain after the study's exclusions, and that the covariates of its models are known at
# listing, or under late entry at entry. It runs on the table that sql/checks/cohort.sql makes.
name: cohort
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_nobody_left, value_set: [false]}
    meta:
      check: has-candidates
      column: id
      rule: Some candidates remain after the exclusions
      problem: every candidate is excluded
      remedy: Loosen the rules in [cohort], or use covariates that are recorded.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_missing_$column, value_set: [false]}
    meta:
      each: covariate_names
      check: known-$column
      column: $column
      rule: $column is known at listing, or the study has a rule for its blanks
      problem: missing, with no value at or before listing
      remedy: Fill it in, or under [cohort] set missing = "impute" or "exclude", or give the column an entry in defaults.
        If candidates are first measured after listing, set enter = "first-measurement" there.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_missing_$column, value_set: [false]}
    meta:
      each: late_covariate_names
      check: known-$column
      column: $column
      rule: $column is known at entry, or the study has a rule for its blanks
      problem: missing, with no value at or before the candidate's first measurement
      remedy: Fill it in, or under [cohort] set missing = "impute" or "exclude", or give the column an entry in defaults.
