"""The page that gathers a run's findings and figures."""
