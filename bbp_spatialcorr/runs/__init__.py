"""A job on disk: plan, execute, commit, manifest."""
