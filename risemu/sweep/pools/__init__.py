"""Where a sweep's jobs are done: on this machine, or on a cluster."""
