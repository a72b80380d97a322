"""The recursions, one short file for each family. `forecasters.registry` gives them names."""
