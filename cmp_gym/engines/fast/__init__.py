"""Compiled microscopic engines that step whole batches: ``lanes`` for any road, and ``streets`` for plain grids."""
