"""`make soak`: two hosts on one store, under seeded random faults."""
