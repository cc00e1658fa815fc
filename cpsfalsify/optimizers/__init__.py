"""Ask/tell minimisers over a box."""
