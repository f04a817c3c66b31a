"""The supervisor and its operators: flags and requests in; heartbeats, history and status out."""
