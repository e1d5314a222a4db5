"""The dispatcher's board and the driver's page."""
