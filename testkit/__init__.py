"""Stand-ins for senders and for AWS, shared by the tests, the scripts and the benchmarks."""
