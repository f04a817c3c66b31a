"""What runs inside the user's app: `@job`, dispatch, and the worker."""
