"""Users' files and frames to checked tables and arrays."""
