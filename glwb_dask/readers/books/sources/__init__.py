"""Getting a book's columns, from text, a sheet, Parquet or a DataFrame, with every line accounted for."""
