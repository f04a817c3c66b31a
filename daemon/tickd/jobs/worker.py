"""`python -m tickd.jobs.worker POOL`"""

from tickd.worker.main import main

if __name__ == "__main__":
    main()
