"""The rival methods: ride pooling, static lines and taxis."""
