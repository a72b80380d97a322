"""Read a file or frame of positions, such as a broker's export."""
