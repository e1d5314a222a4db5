"""The `od2n` command, with a module for each subcommand: flags to settings, errors to messages."""
