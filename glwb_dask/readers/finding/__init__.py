"""Finding the table on a sheet: its header rows, its key column, its blocks and the notes around it."""
