"""Where the tasks run: a local cluster, an existing one, or jobs on an HPC scheduler."""
