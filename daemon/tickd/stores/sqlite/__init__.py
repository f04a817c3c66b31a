"""The embedded store: one SQLite file, for the processes of one host."""
