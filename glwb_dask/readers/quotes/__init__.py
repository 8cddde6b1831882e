"""Option and swaption quotes, from any table."""
