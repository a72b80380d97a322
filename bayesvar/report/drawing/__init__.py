"""Charts as plain data, and their drawing as SVG for a page."""
