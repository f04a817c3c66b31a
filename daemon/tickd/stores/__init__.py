"""What processes and hosts share: one contract, and a folder for each kind of store."""
