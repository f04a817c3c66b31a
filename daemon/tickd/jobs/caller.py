"""`python -m tickd.jobs.caller TASK`"""

from tickd.caller.main import main

if __name__ == "__main__":
    raise SystemExit(main())
