"""Bytes become a table, and a fitted model becomes bytes.

read                        tells the format, and hands on to one of the next four
text, workbook              delimited text (with `encoding` and `quotes`); xlsx (with `formats`)
frames, arrays              DataFrames and Parquet; NumPy and MATLAB files
layout                      where in a grid of cells the table is
table                       the result: named columns, still as they were written
columns                     one of them as numbers or as categories
numbers, limits             one cell as a number; or as a limit, such as "<0.5" or "ND"
saved, codec, atomic        saved models
"""
