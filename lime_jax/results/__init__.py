"""The one result type, and the renderer that turns its sections into text, HTML, a notebook view and a folder."""
