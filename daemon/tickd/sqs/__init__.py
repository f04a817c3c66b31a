"""Talking to SQS, for an app that sends jobs and for the inlet that takes them."""
