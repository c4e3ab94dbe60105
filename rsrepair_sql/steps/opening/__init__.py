"""Reading the table and binding the rules to it, after every check that needs no real work."""
