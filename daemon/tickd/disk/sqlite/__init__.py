"""One SQLite database, as the journal and the SQLite store each have."""
