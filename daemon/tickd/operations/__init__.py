"""What an operator can ask and do. The command line and the dashboard both go through here."""
