"""Running episodes, statistics, the result store and executors."""

DEFAULT_TIMEOUT = 60  # s for each call into an agent; here, so that --help needs no heavy import
