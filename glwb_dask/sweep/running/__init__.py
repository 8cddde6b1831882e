"""Running a sweep: tasks on a cluster, results into the store, and the rule of progress."""
