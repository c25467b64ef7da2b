"""`forecast`: adoption models and statistical baselines, combined and tried on the past."""
