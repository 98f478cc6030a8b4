"""Numbers, names and tables as people read them, in messages, terminals and notebooks."""
