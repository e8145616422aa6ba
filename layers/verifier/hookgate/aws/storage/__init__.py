"""Every stored format, with its reader and its writer: queues, S3 objects and table items."""
