"""Reading audio of any format, and finding the speech in its channels and between its pauses."""
