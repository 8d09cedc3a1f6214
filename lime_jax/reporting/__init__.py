"""Everything that is said or drawn: messages, sections, plots, pages and results folders. It knows no model."""
