"""What has not arrived: sources that have gone quiet, and deliveries that GitHub failed."""
