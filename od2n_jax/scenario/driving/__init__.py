"""Where vehicles drive and how fast, as the settings give it."""
