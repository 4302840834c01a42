"""Pattern sets: batches, generators and finite pools."""
