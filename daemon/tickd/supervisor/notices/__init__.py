"""Pings and mail."""
