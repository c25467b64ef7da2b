"""What earlier releases wrote and offered, which must keep working."""
