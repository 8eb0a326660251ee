"""All that is about the C-MP paper: its study, claims, verdicts and figures."""
