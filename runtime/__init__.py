"""What every package needs in order to run: messages, child processes, threads and time."""
