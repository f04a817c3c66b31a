"""The short-lived process that runs one Python task, filter or hook."""
