"""What children print: from a pipe, through a spool file, to the log and the output file."""
