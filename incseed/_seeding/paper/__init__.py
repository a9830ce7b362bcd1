"""The data structures of Cohen-Addad et al. (NeurIPS 2020), and what builds them."""
