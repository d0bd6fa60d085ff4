"""What grows: finding, combining, comparing and describing singular vectors."""
