"""The backward steps transposed: from today's policies to each date's cash flows."""
