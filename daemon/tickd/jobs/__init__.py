"""Entry points, under the names that 0.1.0 knows. The code is in `worker` and `caller`."""
