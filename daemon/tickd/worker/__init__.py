"""The worker process: it imports the app once, and runs many jobs."""
