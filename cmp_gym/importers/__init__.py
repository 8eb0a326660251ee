"""Converts foreign formats to plain SUMO files and a scenario file. The core learns no new kind of road."""
