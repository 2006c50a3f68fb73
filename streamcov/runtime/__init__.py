"""A live run: its loop, its commit, its clock, operators' commands and recovery."""
