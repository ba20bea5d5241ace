"""Features as filters of the recent past, and the MODWT and EMD decompositions."""
