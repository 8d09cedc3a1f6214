"""The assessment models: one density each."""
