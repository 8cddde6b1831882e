"""Understanding a table as a curve, a life table, a health table or cases."""
