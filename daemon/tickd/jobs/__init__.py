"""Only names: a running 0.1.0 finds its children here. The code is in `worker` and `caller`."""
