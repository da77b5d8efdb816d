"""Where results go: files, the archive, the database and reports."""
