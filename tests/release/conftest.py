collect_ignore_glob = ["oracle_*.py"]  # they import the modules of earlier versions
