"""Any format to a table, with each row's place in its file."""
