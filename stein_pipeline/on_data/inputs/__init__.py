"""What a test needs of users' files: a map with its values, or two samples, with matched rows."""
