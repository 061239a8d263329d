# Checks that a file has its required columns and some rows. It runs on every file, before the other suites. $columns
# stands for the columns that the file's layout requires.
name: file
expectations:
  - type: expect_table_columns_to_match_set
    kwargs: {column_set: $columns, exact_match: false}
    meta:
      check: required-columns
      rule: The required columns are present
      remedy: Add or rename them in the header row, or give your names for them in extract.columns.
  - type: expect_table_row_count_to_be_between
    kwargs: {min_value: 1}
    meta:
      check: has-rows
      rule: The table has rows
      remedy: Export it again, or remove the file if it is optional.
