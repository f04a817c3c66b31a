"""A worker with several places.

The main thread runs the event loop, with the async jobs and the watch over all timeouts. Each
place has a thread for its plain jobs. One more thread claims and settles, so that a slow store
holds up no job.
"""
