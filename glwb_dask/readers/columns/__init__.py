"""A table of any length as columns: from text, a sheet, Parquet or a DataFrame, with every line accounted for."""
