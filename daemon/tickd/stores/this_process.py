"""What the stores have to know of the process that uses them. A worker sets it at its start."""

is_worker = False
runs_jobs_side_by_side = False
