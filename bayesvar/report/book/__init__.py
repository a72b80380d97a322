"""A book's risk, for a terminal and as a page."""
