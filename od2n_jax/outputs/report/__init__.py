"""report.html: one page that opens offline, for a run, a study or a comparison."""
