"""The rules of chains and batches. They need only data, so any process can apply them."""
