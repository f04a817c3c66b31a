"""What one host keeps for itself: the state folder, with the journal and the spool files."""
