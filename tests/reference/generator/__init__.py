"""Reference answers, by routes that share nothing with the package but its reader of files."""
