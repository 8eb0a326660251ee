"""The values of the ``stage`` column of episodes.csv."""

MAIN, TUNING, CAPACITY = "main", "tuning", "capacity"
