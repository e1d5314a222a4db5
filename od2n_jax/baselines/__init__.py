"""The rival methods: ride pooling, static lines, taxis, and a solver for a booked day."""
