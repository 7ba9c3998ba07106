"""What `feed` reads from and sends with."""
