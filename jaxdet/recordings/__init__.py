"""Real recordings: reading files, conditioning their samples and searching them."""
