"""A lane-level model of any SUMO network. docs/fast-engine.md describes its behaviour."""
