"""`od2n serve`: a `Dispatcher` behind HTTP, with a log from which it recovers."""
