"""What had to wait: parked deliveries, and the archive's late copies."""
