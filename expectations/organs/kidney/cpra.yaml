# Checks that kidney candidates' CPRA is a fraction, in the table that sql/organs/kidney/checks/cpra.sql makes.
name: cpra
expectations:
  - type: expect_column_values_to_be_between
    kwargs: {column: cpra, min_value: 0, max_value: 1}
    meta:
      check: cpra-range
      sets_aside: true
      waivable: true
      column: cpra
      flag: is_out_of_range
      rule: CPRA is a fraction
      problem: a value outside 0 to 1
      remedy: Divide percentages by 100.
