"""The SQL statements of the app's jobs on PostgreSQL, which must not outlast those jobs.

A server goes on with a statement, and commits it, after its client has stopped waiting.
"""
