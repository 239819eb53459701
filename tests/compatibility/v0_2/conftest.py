collect_ignore = ["released"]  # a user's code, which only a scenario loads
