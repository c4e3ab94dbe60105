"""The algorithms: a Problem in, a Plan out. They know nothing of SQL, files or terminals."""
