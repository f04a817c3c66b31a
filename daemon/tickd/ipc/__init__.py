"""How tickd's processes talk to each other. Either end may be of an older release."""
