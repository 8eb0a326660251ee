"""The learned baselines, a file each. They use public names only, so a copy of one starts a new method."""
