"""Where rows live. base.py has the protocol, and registry.py the table of what implements it."""
