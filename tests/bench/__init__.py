"""`make bench`: the same work for tickd and its peers, in one run."""
