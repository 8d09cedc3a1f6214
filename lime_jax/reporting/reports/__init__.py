"""The sections of each kind of report, made from a result's rows and tables."""
