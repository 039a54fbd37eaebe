"""What `diffsplit calibrate` reads and writes."""
