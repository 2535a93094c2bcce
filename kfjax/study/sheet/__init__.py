"""The sheet: a study as a spreadsheet, with one row for each fiber."""
