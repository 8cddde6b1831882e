"""Planning a sweep: what is left to do, what it costs, and how it is split and stored."""
