"""`python -m tickd.jobs.worker POOL`"""

import tickd.inlet.unreadable  # noqa: F401  It defines a job.
from tickd.worker.main import main

if __name__ == "__main__":
    main()
