"""What lies below every command: files, locks, forks, progress and the database."""
