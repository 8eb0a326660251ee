"""The values of the ``stage`` column of episodes.csv."""

MAIN, TUNING, CAPACITY, CONFIRMING = "main", "tuning", "capacity", "capacity on SUMO"
