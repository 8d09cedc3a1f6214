"""The Pella-Tomlinson surplus production model."""
