"""A worker with one place. Its job has the main thread, and the whole process, to itself."""
