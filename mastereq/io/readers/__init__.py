"""Other programs' files, read as samples of lengths or of times to catastrophe."""
