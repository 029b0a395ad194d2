"""Works out nodes, links, weights and sites from a `Survey`. `steps.py` gives the order."""
