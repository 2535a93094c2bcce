"""Delimited text and workbooks, from rows of cells to curves."""
