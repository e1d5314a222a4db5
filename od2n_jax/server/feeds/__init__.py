"""The open feeds: GTFS for the stops and routes, and GTFS-Realtime for the trips."""
