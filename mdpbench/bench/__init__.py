"""Studies: timing methods on models, and saving and showing the results.

`config` turns a file into `cases`. `study` hands their jobs to `workers`, here or on a `cluster`.
A worker times our recipes (`timing`), or times and grades them beside other libraries (`grading`,
`peers`). Each method's `record` is saved by `results`, and shown by `render`, `tables`,
`summary` and `figures`.
"""
