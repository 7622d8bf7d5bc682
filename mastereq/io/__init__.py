"""Results and their record, scenario files, and readers of other people's data."""
