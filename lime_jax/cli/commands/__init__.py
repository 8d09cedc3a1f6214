"""One module for each command or pair of commands, which it lists in `COMMANDS`."""
