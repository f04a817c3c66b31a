"""The store on PostgreSQL. Each step is one statement, so no transaction waits for a client."""
