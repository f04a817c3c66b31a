"""The short-lived child that reads the configuration, and imports the app, for a supervisor."""
