"""The move of a book's value between two dates, line by line."""
