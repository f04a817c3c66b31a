"""Steps inside a transaction of SQLAlchemy's. A step imports this if the app has loaded that."""
