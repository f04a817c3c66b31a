"""Files that several processes and users share, for the state folder and the SQLite store."""
