"""Other libraries' circuits and OpenQASM, read into lists of steps."""
