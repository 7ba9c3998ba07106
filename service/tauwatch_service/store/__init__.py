"""The data folder: SQLite with the record and its caches, and the journal's files."""
