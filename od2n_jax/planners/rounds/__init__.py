"""The default planner, which edits the whole fleet's plans in rounds."""
