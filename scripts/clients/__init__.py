"""Each check uses one client as its users do, and returns what the client saw."""
