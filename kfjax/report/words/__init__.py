"""What a reader is told, alike in the terminal, a notebook and the reports."""
