"""The way from a table to a verified result, one step a module. They run the queries of sql/."""
