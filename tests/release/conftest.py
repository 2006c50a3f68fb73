collect_ignore = ["oracle.py"]  # it imports the modules of version 0.1.0
