"""Everything that knows the Broadband Platform. It relies on its folders and files, never on its modules."""
