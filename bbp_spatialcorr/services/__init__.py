"""What every job needs: safe writing, a parallel map, reading a record, and the field at a job's stations."""
