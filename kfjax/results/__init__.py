"""What a run gives: its records, its tables and units, and their stored formats."""

FORMAT_VERSION = 3
