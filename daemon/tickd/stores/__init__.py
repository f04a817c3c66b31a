"""What processes and hosts share (the store), and what one host remembers (the journal)."""
