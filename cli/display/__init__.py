"""What the terminal shows: results, tables, progress and notes."""
